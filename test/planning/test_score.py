import numpy as np
import pytest

from mdg_ros.planning.score import score

IDS = ("a", "b")


def test_starving_a_sensor_never_pays():
    ceiling = np.array([[2.0, 1.0]])
    served, starved = (score(IDS, np.array([rates]), ceiling) for rates in ([1.6, 0.2], [2.0, 0.0]))
    assert (served.fair_share, starved.fair_share) == pytest.approx((0.4, 0.1))
    assert (served.silent, starved.silent) == ([], ["b"])
    assert starved.of_ceiling > served.of_ceiling  # which is why it is not the headline


def test_a_period_with_no_ceiling_is_left_out_and_one_gap_is_not_silence():
    result = score(IDS, np.array([[1.0, 0.0], [1.0, 0.125]]), np.array([[1.0, 0.0], [1.0, 1.0]]))
    assert (result.fair_share, result.silent, result.starved) == (pytest.approx(0.5), [], ["b"])
