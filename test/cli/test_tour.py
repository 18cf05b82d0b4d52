import json

import numpy as np
import pytest

from mdg_ros.cli.main import main

DISKS = "id,x,y,radius_m\ndepot,0,0,0\na,10,3,5\nb,10,-3,5\nc,3,1,2\n"


@pytest.fixture
def tour(tmp_path, monkeypatch):
    """Runs `mdg tour disks.csv` in an empty folder, for its exit status."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "disks.csv").write_text(DISKS)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["tour", "disks.csv", *arguments])
        return ended.value.code

    return run


@pytest.mark.parametrize("budget", [[], ["--seconds", "0"], ["--seconds", "0.05", "--seed", "3"]])
def test_the_tour_is_written(tour, tmp_path, budget):
    assert tour("--out", "new/tour.json", *budget) == 0
    written = json.loads((tmp_path / "new/tour.json").read_text())
    # The rims of a and b cross at (6, 0), and c is on the way there.
    assert written["length_m"] == pytest.approx(12)
    assert np.allclose(written["route"], [[0, 0], [6, 0], [0, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--out", "disks.csv"], "is the table of disks"),
        (["--out", "."], "is a folder"),
        (["--out", "tour.json", "--seconds", "inf"], "never end"),
        (["--out", "tour.json", "--seed", "-1"], "--seed"),
    ],
)
def test_bad_arguments_change_nothing(tour, tmp_path, capsys, arguments, complaint):
    assert tour(*arguments) == 2
    assert complaint in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"disks.csv": DISKS}
