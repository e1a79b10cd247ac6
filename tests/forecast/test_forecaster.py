from datetime import date, timedelta

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from streamer.config.forecast import ForecastSettings
from streamer.errors import InputError
from streamer.forecast.forecaster import Forecaster, StaleState, Upcoming, required_measures
from streamer.forecast.nowcast import KNOT
from streamer.forecast.outlook import Outlook
from streamer.measures.catalogue import PRESETS
from streamer.messages import FLAGS, Profile, decode, encode
from tests.forecast.days import closes, simulated, with_upcoming

SHORT = ForecastSettings(window=100)


def fed(count, settings=SHORT):
    forecaster = Forecaster(settings)
    for day in with_upcoming(simulated(count)):
        forecaster.close(*day)
    return forecaster


@pytest.mark.parametrize("keys", [{"window": 100}, {"window": 270, "fit_weights": True}])
def test_restoring_before_every_close_changes_no_bit(keys):
    settings, days = ForecastSettings(**keys), simulated(320)
    state, appended = Forecaster(settings).state(), b""
    for day, expected in zip(with_upcoming(days), closes(days, **keys), strict=True):
        window = appended[-Forecaster.window_bytes(settings) :]
        forecaster = Forecaster.restore(settings, state, window)
        forecast, outlook = forecaster.close(*day)
        assert (forecast, outlook) == expected
        assert msgspec.msgpack.decode(msgspec.msgpack.encode(outlook), type=Outlook) == outlook
        state, appended = forecaster.state(), appended + forecaster.last_row()
    assert forecaster.rows() == appended[-Forecaster.window_bytes(settings) :]
    assert len(state) < 8000


def test_state_that_does_not_fit_is_stale():
    forecaster = fed(120)
    state, rows, size = forecaster.state(), forecaster.rows(), len(forecaster.last_row())
    for stored in [
        (ForecastSettings(window=100, refit_every=5), state, rows),
        (SHORT, state[:-9], rows),
        (SHORT, b"", rows),
        (SHORT, state, rows[size:]),
        (SHORT, state, rows + rows[:size]),
        (SHORT, state, rows[:-1]),
    ]:
        with pytest.raises(StaleState):
            Forecaster.restore(*stored)


def test_symbols_take_turns_to_refit():
    schedules = set()
    for symbol in ("A", "B", "C"):
        days = [replace(day, symbol=symbol) for day in simulated(400)]
        params = [f.models["best"].params for f, _ in closes(days, models="best")]
        refits = [n for n in range(340, 400) if params[n] != params[n - 1]]
        assert np.diff(refits).tolist() == [20, 20]
        schedules.add(refits[0])
    assert len(schedules) == 3


def test_only_the_chosen_models_are_published_and_the_nowcast_still_has_its_prior():
    forecast, outlook = closes(simulated(5), models="ewma, har")[-1]
    assert list(forecast.models) == ["ewma", "har"]
    assert outlook == closes(simulated(5))[-1][1]


def test_an_unknown_model_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'garch'"):
        required_measures(ForecastSettings(models=["grach"]))


def test_the_default_models_need_only_default_measures():
    assert set(required_measures(ForecastSettings())) <= set(PRESETS["default"])


def test_a_market_that_never_rests_is_annualised_by_365_days():
    upcoming = [Upcoming(date(2010, 1, 5) + timedelta(n), 1440) for n in range(20)]
    model = Forecaster(SHORT).close(simulated(1)[0], upcoming)[0].models["best"]
    assert model.annualized_vol**2 == pytest.approx(365 * model.variance["1"])


numbers = st.none() | st.sampled_from([0.0, 1e-4, 1e-300, 1e300]) | st.floats()
shares = st.lists(st.floats(0, 1e4), min_size=26, max_size=26) | st.just([0.0] * 26) | st.just([])
odd_fields = st.fixed_dictionaries(
    {},
    optional={
        "open": numbers,
        "return_": numbers,
        "overnight_return": numbers,
        "measures": st.fixed_dictionaries({}, optional=dict.fromkeys(PRESETS["default"], numbers)),
        "flags": st.lists(st.sampled_from(FLAGS)),
        "observed_minutes": st.floats(0, 400),
        "session_minutes": st.floats(0, 1440),
        "profile": st.none() | st.builds(Profile, shares, shares),
    },
)


@pytest.fixture(scope="module")
def warm():
    settings = ForecastSettings(window=120, refit_every=2)
    forecaster = fed(120, settings)
    return lambda: Forecaster.restore(settings, forecaster.state(), forecaster.rows())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(st.booleans(), st.lists(odd_fields, min_size=1, max_size=6))
def test_no_data_makes_a_close_raise_or_publish_what_is_not_a_number(warm, fresh, changes):
    forecaster = Forecaster(SHORT) if fresh else warm()
    for (day, upcoming), fields in zip(with_upcoming(simulated(126))[120:], changes, strict=False):
        forecast, outlook = forecaster.close(replace(day, **fields), upcoming)
        assert decode(encode(forecast)) == forecast  # NaN and infinity would come back as null
        assert all((m.status == "ok") != bool(m.reason) for m in forecast.models.values())
        assert fresh or forecast.models["best"].status == forecast.models["ewma"].status == "ok"
        assert 0 < outlook.scale < np.inf
        assert np.isfinite(np.frombuffer(outlook.knots, KNOT).tolist()).all()
