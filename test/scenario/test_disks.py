import pytest

from mdg_ros.errors import InputError
from mdg_ros.scenario.readers.disks import read_disks

HEADER = "id,x,y,radius_m\n"


@pytest.mark.parametrize(
    "data",
    [
        b"id,x,y,radius_m\ndepot,0,0,0\na,10.5,-3,2.25\n",
        "Field 7\r\n\r\nID;X (m);Y (m);Radius (m)\r\nd;0;0;0\r\né;10,5;-3;2,25".encode("utf-16"),
        b"r\tnote\tnorthing\teasting\n0\t\t0\t0\n2.25\tgate\t-3\t10.5\n",
    ],
    ids=["plain", "from a spreadsheet", "other names"],
)
def test_disks_are_read_in_their_order(tmp_path, data):
    path = tmp_path / "disks.csv"
    path.write_bytes(data)
    centres, radii_m = read_disks(path)
    assert centres.tolist() == [[0, 0], [10.5, -3]]
    assert radii_m.tolist() == [0, 2.25]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "empty"),
        (HEADER, "no disks"),
        ("id,x,y\nd,0,0\n", "no column radius_m"),
        ("id,x,y,radius_ft\nd,0,0,0\n", "no column radius_m"),
        ("id,x,y,r,radius_m\nd,0,0,0,0\n", "could each be radius_m"),
        (HEADER + "d,0,0,0\na,1,1,-2\n", "line 3.*negative"),
        (HEADER + "d,0,0,0\na,1,1\n", "line 3.*radius_m"),
        (HEADER + "d,0,0,0\na,1,1,2\nTotal,1,1,2\n", "line 4.*summary"),
        (HEADER + "d,nan,0,0\n", "line 2.*finite"),
        (HEADER + "d,0,1e200,0\n", "line 2.*too large"),
        pytest.param(HEADER + "d,0,0,0\n" * 20_001, "limit of 20,000", id="too many"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, complaint):
    path = tmp_path / "disks.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"disks\.csv.*{complaint}"):
        read_disks(path)
