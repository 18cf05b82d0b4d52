import os
import socket
from contextlib import closing

import pytest
from graphs import wait_until
from mavlink_rig import free_port

from mdg_ros.errors import InputError
from mdg_ros.vehicles.mavlink.link import Connection


@pytest.mark.parametrize("url", ["", "14550", "udp://127.0.0.1:14550", "flight.tlog", "/dev/ttyS0"])
def test_takes_only_links_to_a_vehicle(url):
    with pytest.raises(InputError, match=r"mavlink_url is .*udpin:HOST:PORT"):
        Connection(url)


def test_says_when_nothing_is_there():
    with pytest.raises(InputError, match=r"mavlink_url tcp:.* cannot be opened"):
        Connection(f"tcp:127.0.0.1:{free_port()}")


def test_tcp_connects_again_after_the_other_end_hung_up():
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection = Connection(f"tcp:127.0.0.1:{server.getsockname()[1]}")
        server.accept()[0].close()
        server.setblocking(False)

        def reconnected():
            connection.read()
            try:
                return server.accept()[0]
            except BlockingIOError:
                return None

        with closing(connection), wait_until(reconnected, "it is back", 20) as peer:
            peer.send(b"again")
            assert wait_until(connection.read, "it hears", 20) == b"again"


def test_a_serial_port():
    pytest.importorskip("serial", reason="pyserial is not installed")
    radio, port = os.openpty()
    with closing(Connection(f"{os.ttyname(port)},57600")) as connection:
        assert connection.read() == b""
        os.write(radio, b"down")
        assert wait_until(connection.read, "it hears", 20) == b"down"
        connection.write(b"up")
        assert os.read(radio, 10) == b"up"
        os.close(radio)
        assert connection.read() == b""  # unplugged
    os.close(port)
