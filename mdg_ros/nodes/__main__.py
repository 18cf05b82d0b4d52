"""`python -m mdg_ros.nodes EXECUTABLE --ros-args ...`, which is what `ros2 run` ends up calling."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby

from setproctitle import setproctitle

from mdg_ros.errors import InputError, MissionError
from mdg_ros.files import config_folder
from mdg_ros.graph.lifeline import follow_launcher, stop_signals
from mdg_ros.graph.restarts import BAD_INPUT, GUEST, STAND_BY, STOPPED


def main(executable: str, arguments: list[str], is_fork: bool = False) -> int:
    # Installed before the slow imports. These replace rclpy's handlers, which would shut the
    # context down before the vehicle has been told to stop.
    interrupted = threading.Event()
    for number in stop_signals():
        signal.signal(number, lambda *_: interrupted.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals())  # the launcher holds them back
    has_launcher = follow_launcher(executable, interrupted.set)
    if STAND_BY in os.environ:
        signal.signal(signal.SIGALRM, lambda *_: interrupted.set())
        signal.setitimer(signal.ITIMER_REAL, float(os.environ[STAND_BY]))
    try:
        with suppress(SystemExit):  # how a node that is still starting up stops
            _run(executable, arguments, interrupted.is_set, is_fork)
    except (InputError, MissionError, ImportError) as error:
        print(f"{executable}: {error}", file=sys.stderr)
        return BAD_INPUT  # starting it again would not help
    # To a launcher, 0 means that the mission is over.
    return STOPPED if has_launcher and interrupted.is_set() else 0


def _run(
    executable: str, arguments: list[str], is_interrupted: Callable[[], bool], is_fork: bool
) -> None:
    import rclpy
    from rclpy.serialization import serialize_message
    from rclpy.signals import SignalHandlerOptions

    from mdg_ros.msg import Notice
    from mdg_ros.nodes.process import run_nodes

    if "FASTRTPS_DEFAULT_PROFILES_FILE" not in os.environ:  # the variable's older name
        os.environ.setdefault("FASTDDS_DEFAULT_PROFILES_FILE", str(config_folder() / "fastdds.xml"))
    commands = [list(words) for is_gap, words in groupby(arguments, GUEST.__eq__) if not is_gap]
    try:
        rclpy.init(args=commands[0], signal_handler_options=SignalHandlerOptions.NO)
        serialize_message(Notice())  # loads our messages' libraries
    except Exception as error:  # ROS's own have no common class
        raise MissionError(f"ROS 2 cannot start: {error}") from None
    if is_fork:  # ROS has now named its log after the short title that the launcher gave
        setproctitle(" ".join(arguments))
    logging.basicConfig(format=f"[{executable}] %(message)s", force=True)
    level = rclpy.logging.get_logger(executable).get_effective_level()
    logging.getLogger("mdg_ros").setLevel(int(level))  # ROS numbers its levels as Python does
    try:
        run_nodes(commands, is_interrupted)
    finally:
        if not is_fork:  # a fork just exits, since Fast DDS can hang while it deletes a publisher
            rclpy.try_shutdown()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[1:]))
