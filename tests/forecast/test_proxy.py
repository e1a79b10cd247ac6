import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from streamer.config.forecast import ForecastSettings
from streamer.errors import InputError
from streamer.forecast.forecaster import required_measures
from streamer.forecast.outlook import Outlook
from streamer.measures.proxy import (
    BROWNIAN_SCALE,
    PUBLISHED_WEIGHTS,
    combine,
    combine_rows,
    fit_weights,
    prescaled_variance,
    prescaler,
)
from tests.forecast.days import closes, intervals, measure, paths, simulated

COLUMNS = ("rv_5min", *PUBLISHED_WEIGHTS)
MEASURES = {"rv_5min": 4e-5, "rav_high_10min": 0.03, "rav_low_10min": 0.04, "rav_10min": 0.035}


def test_the_proxy_is_the_published_product():
    proxy, fell_back = combine(MEASURES, PUBLISHED_WEIGHTS, 2.0, 39)
    value = 0.03**1.04 * 0.04**0.72 * 0.035**-0.76
    assert (proxy.value, proxy.variance) == pytest.approx((value, 2 * value**2 / 39), rel=1e-14)
    assert not fell_back


@pytest.mark.parametrize("component", PUBLISHED_WEIGHTS)
@pytest.mark.parametrize("value", [0.0, None, -1.0])
def test_an_unusable_component_falls_back_to_rv_on_the_same_scale(component, value):
    proxy, fell_back = combine(MEASURES | {component: value}, PUBLISHED_WEIGHTS, 2.0, 39)
    assert fell_back
    assert proxy.variance == 4e-5
    assert 2 * proxy.value**2 / 39 == pytest.approx(4e-5)


def test_with_no_measure_the_proxy_is_unknown():
    proxy, fell_back = combine({}, PUBLISHED_WEIGHTS, 2.0, 39)
    assert (proxy.value, proxy.variance, fell_back) == (None, None, True)


@given(st.lists(st.tuples(*[st.none() | st.floats(0, 1)] * 4, st.integers(0, 144)), min_size=1))
def test_many_rows_at_once_give_each_row_its_own_result_exactly(rows):
    table = np.array(rows, dtype=float)
    together = combine_rows(table[:, :4], COLUMNS, PUBLISHED_WEIGHTS, 1.7, table[:, 4])
    alone = [
        combine(dict(zip(COLUMNS, row[:4], strict=True)), PUBLISHED_WEIGHTS, 1.7, row[4])[0]
        for row in rows
    ]
    expected = np.array([(proxy.value, proxy.variance) for proxy in alone], dtype=float)
    np.testing.assert_array_equal(np.transpose(together), expected)


def test_the_first_scale_is_right_for_a_brownian_day():
    rng = np.random.default_rng(0)
    variances = []
    for _ in range(100):
        path = np.append(0, rng.normal(0, math.sqrt(1 / 39_000), 39_000).cumsum())
        move, rise, fall = (np.abs(x).sum() for x in intervals(path, 1000))
        measures = dict(zip(PUBLISHED_WEIGHTS, (rise, fall, move), strict=True))
        variances.append(combine(measures, PUBLISHED_WEIGHTS, BROWNIAN_SCALE, 39)[0].variance)
    assert np.mean(variances) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("weights", [PUBLISHED_WEIGHTS, {"rr_10min": 0.6, "rav_10min": 0.4}])
def test_half_a_day_has_half_the_variance_whatever_the_components(weights):
    half = paths(1)[1][0, :191]
    whole = np.append(half, half[-1] + half[1:])
    variances = [combine(measure(p), weights, 1.0, len(p) // 10)[0].variance for p in (half, whole)]
    assert variances[1] == pytest.approx(2 * variances[0])


def test_the_learned_scale_gives_the_proxy_the_mean_of_rv():
    days = simulated(300)
    outlooks = [outlook for _, outlook in closes(days, models="ewma")]
    variances = [
        combine(day.measures, outlook.weights, outlook.scale, 39)[0].variance
        for day, outlook in zip(days[1:], outlooks, strict=False)
    ]
    assert sum(variances) == pytest.approx(sum(d.measures["rv_5min"] for d in days[1:]), rel=0.03)


def test_the_prescaler_uses_earlier_sessions_only_and_steps_over_unknown_ones():
    np.testing.assert_allclose(prescaler([4, 9, np.nan, 1, 100]), [np.nan, 2, 2.3, 2.3, 1.91])


def test_independent_errors_are_weighted_by_their_precision():
    h = np.exp(np.random.default_rng(0).normal(0, [0.1, 0.2], (50_000, 2)))
    weights = fit_weights(h, np.ones(len(h)))
    assert weights == pytest.approx([0.8, 0.2], abs=0.01)
    combined = np.prod(h**weights, axis=1)
    assert prescaled_variance(combined, np.ones(len(h))) == pytest.approx(0.008, rel=0.03)


def test_weights_are_fitted_once_the_history_is_long_enough():
    components = ["rr_10min", "rv_5min", "rav_10min"]
    results = closes(simulated(400), fit_weights=True, components=components)
    assert results[240][1].weights == Outlook.initial(ForecastSettings()).weights
    assert list(results[-1][1].weights) == components
    assert sum(results[-1][1].weights.values()) == pytest.approx(1)

    # Had the old proxies been left as they were, the change would show as a leap.
    published = closes(simulated(400))
    for (ours, _), (theirs, _) in zip(results[240:], published[240:], strict=True):
        for name in ("heavy", "best"):
            expected = theirs.models[name].session_variance
            assert ours.models[name].session_variance == pytest.approx(expected, rel=0.3)


def test_components_that_say_the_same_leave_the_published_weights():
    days = [
        replace(day, measures=day.measures | {"range": 2 * day.measures["rav_10min"]})
        for day in simulated(300)
    ]
    _, outlook = closes(days, models="ewma", fit_weights=True, components="range,rav_10min")[-1]
    assert outlook.weights == PUBLISHED_WEIGHTS


@pytest.mark.parametrize("name", ["jump_z_5min", "rq_5min", "rv_5mim"])
def test_a_component_that_is_no_volatility_is_refused(name):
    with pytest.raises(InputError, match=name):
        required_measures(ForecastSettings(fit_weights=True, components=[name]))
