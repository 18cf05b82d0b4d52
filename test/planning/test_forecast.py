import pickle

import numpy as np
import pytest
from scenario_files import daylight_w_m2, make, written

from mdg_ros.planning.energy.forecast import make_forecast

DAY = [daylight_w_m2(hour) for hour in range(24)]


def learning(past_days=3, period_s=3600, **solar):
    sun = {"irradiance_w_m2": DAY, "past_w_m2": DAY * past_days, "repeat": True, "step_s": 3600}
    return make(solar=sun | {"forecast": "learned"} | solar, mission={"period_s": period_s})


def test_a_perfect_forecast_is_the_harvest_with_its_error():
    scenario = make(solar={"irradiance_w_m2": [100, 300], "forecast_error": 0.1})
    np.testing.assert_allclose(make_forecast(scenario).predict(1, 1), [[11.88, 5.94]])


@pytest.mark.parametrize("error", [0, -0.2])
def test_days_that_repeat_are_learned_exactly(error):
    scenario = learning(forecast_error=error)
    expected_j = scenario.harvest_j(0, 48) * (1 + error)
    np.testing.assert_allclose(make_forecast(scenario).predict(0, 48), expected_j, atol=1e-9)


def test_changing_the_future_changes_no_earlier_prediction(tmp_path):
    def predictions(later_factor):
        sun = [daylight_w_m2(h) * (later_factor if h >= 48 + 10 else 1) for h in range(96)]
        lines = "".join(f"2023-01-{13 + h // 24} {h % 24}:00,{w}\n" for h, w in enumerate(sun))
        solar = {"file": written(tmp_path, "time,ghi\n" + lines), "start": "2023-01-15"}
        scenario = make(solar=solar | {"forecast": "learned"}, mission={"periods": 48})
        forecast, made = make_forecast(scenario), []
        for period in range(12):
            made.append(forecast.predict(period, 48))
            forecast.observe(period, scenario.harvest_j(period, 1)[0])
        return np.array(made)

    bright, dull = predictions(1.0), predictions(0.2)
    assert np.array_equal(bright[:11], dull[:11])
    assert dull[11].sum() < bright[11].sum()


def test_a_dull_morning_dims_today_more_than_tomorrow():
    scenario = learning()
    forecast = make_forecast(scenario)
    for period in range(11):
        forecast.observe(period, scenario.harvest_j(period, 1)[0] * [0.2, np.nan])
    today, tomorrow = (forecast.predict(11, 48) / (scenario.harvest_j(11, 48) + 1e-12))[[1, 25]]
    assert today[0] < 0.5 and tomorrow[0] > 0.85
    assert (today[1], tomorrow[1]) == pytest.approx((1, 1))  # it reported nothing


def test_with_no_past_it_expects_a_long_night_and_then_some_sun():
    predicted_j = make_forecast(learning(past_days=0)).predict(0, 48)
    assert predicted_j[:16].sum() == 0 and (predicted_j[16:] > 0).all()


@pytest.mark.parametrize("period_s", [300, 2500, 25_000, 200_000])
def test_periods_need_not_divide_a_day(period_s):
    scenario, count = learning(past_days=10, period_s=period_s), round(6 * 86_400 / period_s)
    predicted_j, true_j = make_forecast(scenario).predict(0, count), scenario.harvest_j(0, count)
    np.testing.assert_allclose(predicted_j.sum(axis=0), true_j.sum(axis=0), rtol=0.1)
    if period_s < 3600:
        assert np.abs(predicted_j - true_j).sum() < 0.1 * true_j.sum()


def test_memory_stays_constant_and_periods_may_be_skipped():
    scenario = learning()
    forecast = make_forecast(scenario)
    size = len(pickle.dumps(forecast))
    for period in range(0, 5000, 7):
        forecast.observe(period, scenario.harvest_j(period, 1)[0])
    assert len(pickle.dumps(forecast)) < size + 16
    np.testing.assert_allclose(forecast.predict(5000, 24), scenario.harvest_j(5000, 24), atol=1e-9)
