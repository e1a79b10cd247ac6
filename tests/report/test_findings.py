import random
import tomllib
from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

import streamer
from streamer import Config, Daily, Engine, Forecast
from streamer.evaluate import robust_loss
from streamer.report.history import histories
from tests.report.results import lines, report, run, simulated


def altered(messages, sessions, **fields):
    return [
        replace(each, **fields) if isinstance(each, Daily) and each.session in sessions else each
        for each in messages
    ]


def test_es_bars_give_the_known_prescaled_variances_and_weights(market_data):
    path = market_data / "es_5min_bars.csv.gz"
    result = report(streamer.replay([path], forecast={"models": ["ewma", "rolling"]}))
    assert result["prescaled_variance"]["rv_5min"] == pytest.approx(0.102, abs=0.001)
    assert result["prescaled_variance"]["proxy"] == pytest.approx(0.068, abs=0.001)
    weights = {"rav_high_10min": 1.29, "rav_low_10min": 0.60, "rav_10min": -0.89}
    assert result["weights"] == pytest.approx(weights, abs=0.01)
    assert [result["findings"][topic]["choice"] for topic in ("proxy", "model")] == [
        "proxy",
        "ewma",
    ]


@pytest.mark.parametrize("noise", [0, 2e-4, 5e-4])
def test_the_advised_measure_is_truly_more_accurate_than_rv_5min(noise):
    messages, truth = simulated(300, noise=noise, ticks_per_day=5000)
    choice = report(messages)["findings"]["measure"]["choice"]
    days = [each for each in messages if isinstance(each, Daily)]

    def true_loss(name):
        values = [{**day.measures, "proxy.variance": day.proxy.variance}[name] for day in days]
        return robust_loss(truth, values).mean()

    assert true_loss(choice) < 0.8 * true_loss("rv_5min")


def test_a_proxy_that_is_mostly_noise_is_not_advised_for_being_steady():
    result = report(simulated(300, measures="papers")[0])
    scores, choice = result["prescaled_variance"], result["findings"]["proxy"]["choice"]
    assert scores["rv_15s"] < scores[choice] < scores["rv_5min"]
    assert "rv_15s" in result["proxies"]["damped"]
    assert report(simulated(300, noise=0, ticks_per_day=5000)[0])["proxies"]["damped"] == {}


def test_the_noise_that_was_simulated_is_found():
    messages, truth = simulated(300, noise=5e-4, ticks_per_day=5000)
    sampling = report(messages)["sampling"]
    assert sampling["noise_to_signal"] == pytest.approx(5e-4**2 / np.mean(truth), rel=0.05)
    assert sampling["h1_seconds"] > sampling["h2_seconds"] > 30
    assert list(sampling["signature"].values()) == sorted(sampling["signature"].values())[::-1]
    assert sum(sampling["time_of_day"]) == pytest.approx(1)


def test_a_model_that_knows_tomorrows_variance_wins_alone():
    messages, truth = simulated(130)
    tomorrow = iter(truth[1:] + truth[-1:])

    def with_oracle(forecast):
        oracle = replace(forecast.models["ewma"], session_variance={"1": next(tomorrow)})
        return replace(forecast, models={**forecast.models, "oracle": oracle})

    result = report(with_oracle(each) if isinstance(each, Forecast) else each for each in messages)
    assert result["findings"]["model"]["choice"] == "oracle"
    assert result["findings"]["model"]["significant"]
    assert "oracle" not in result["config"], "the service has no such model"


def test_the_config_keeps_a_model_that_is_still_warming_up():
    result = report(simulated(31)[0])
    assert "garch_returns" in result["forecasts"][0]["left_out"]
    assert "garch_returns" in tomllib.loads(result["config"])["forecast"]["models"]


def test_a_forecast_is_scored_on_the_sessions_after_it_and_never_across_a_hole():
    messages, _ = simulated(130)
    days = [each for each in messages if isinstance(each, Daily)]
    (history,) = histories(each for each in messages if each.session != days[20].session)
    outcomes = history.outcomes("variance", 5)
    total = sum(day.measures["rv_5min"] + day.overnight_return**2 for day in days[1:6])
    assert outcomes[0] == pytest.approx(total)
    assert np.flatnonzero(np.isnan(outcomes)).tolist() == [*range(15, 20), *range(124, 129)]


@pytest.mark.parametrize("flag", ["early_close", "incomplete"])
def test_short_and_incomplete_sessions_do_not_count(flag):
    messages, _ = simulated(130)
    odd = {date(2020, 5, 4), date(2020, 6, 9)}
    flagged = report(altered(messages, odd, flags=[flag]))
    without = report(each for each in messages if each.session not in odd)
    for key in ("prescaled_variance", "weights", "estimators"):
        assert flagged[key] == without[key] != report(messages)[key]
    assert flagged["forecasts"][0]["sessions"] == report(messages)["forecasts"][0]["sessions"] - 2


def test_order_and_repeats_of_messages_change_nothing():
    messages, _ = simulated(130)
    jumbled = random.Random(0).sample([*messages, *messages], 2 * len(messages))
    assert report(jumbled) == report(messages)


def test_a_measure_that_is_often_negative_is_left_out_and_named():
    messages, _ = simulated(130)
    spoilt = [
        replace(each, measures={**each.measures, "tsrv_adj_5min_1s": -1e-6})
        if isinstance(each, Daily) and each.session.day < 5
        else each
        for each in messages
    ]
    estimators = report(spoilt)["estimators"]
    assert list(estimators["left_out"]) == ["tsrv_adj_5min_1s"]
    assert estimators["sessions"] == 130


def test_a_change_of_the_proxys_weights_does_not_count_as_its_error():
    messages, _ = simulated(130)
    early = next(each for each in messages if isinstance(each, Daily))
    other = replace(early.proxy, value=50.0, weights={"rav_10min": 1.0})
    changed = report(altered(messages, {date(2020, 2, 3)}, proxy=other))
    assert changed["prescaled_variance"] == pytest.approx(report(messages)["prescaled_variance"])


@pytest.mark.parametrize("components", ["", "rav_range_5min,rav_5min,rv_1min"])
def test_the_config_lines_load_and_give_what_was_advised(tmp_path, components):
    messages, _ = simulated(300, measures="papers")
    result = report(messages, "--components", components)
    (tmp_path / "advised.toml").write_text(result["config"])
    config = Config.load(tmp_path / "advised.toml")
    assert config.forecast.fit_weights
    assert set(config.forecast.components) == set(result["weights"])

    engine = Engine(config, intraday=False)
    time = np.datetime64("2024-03-11T13:30") + np.arange(391) * np.timedelta64(1, "m")
    daily, forecast = [*engine.feed("A", time, np.linspace(100, 101, 391)), *engine.finish()]
    choices = {topic: finding["choice"] for topic, finding in result["findings"].items()}
    assert choices["model"] in forecast.models
    needed = {choices["measure"], choices["proxy"], f"rv_{choices['interval']}"}
    assert needed <= {*daily.measures, "proxy", "proxy.variance"}


@pytest.mark.parametrize("days", [1, 2, 10])
def test_a_short_history_says_how_much_more_is_needed(tmp_path, days):
    messages, _ = simulated(days)
    result = report(messages, "--out", tmp_path / "short.html")
    assert f"need 31 usable sessions, {31 - days} more" in result["findings"]["measure"]["text"]
    assert result["findings"]["interval"]["choice"]
    assert set(result["weights"].values()) == {None}
    assert (result["prescaled_variance"]["proxy"] is None) == (days < 3)
    assert (tmp_path / "short.html").read_text().count("<img") == 4


def test_the_history_that_was_asked_for_is_enough():
    findings = report(simulated(31)[0])["findings"]
    assert all(finding["choice"] for finding in findings.values())


@pytest.mark.parametrize("prices", [[100.0], [100.0] * 391, [100.0, 100.01] * 195])
def test_a_symbol_that_barely_trades_gets_a_report(tmp_path, prices):
    engine, messages = Engine(intraday=False), []
    for day in np.arange("2024-04-01", "2024-07-01", dtype="datetime64[D]"):
        time = day + (810 + np.arange(len(prices))) * np.timedelta64(1, "m")
        messages += engine.feed("DULL", time, prices)
    text = run("--out", tmp_path / "dull.html", stdin=lines([*messages, *engine.finish()])).stdout
    assert "DULL: 63 sessions" in text
    assert "nan" not in text.lower().split()


def test_daily_rows_rank_the_models_and_say_what_they_lack(tmp_path):
    days = [each for each in simulated(130)[0] if isinstance(each, Daily)]
    rows = "".join(f"{day.session},{day.close},{day.measures['rv_5min']}\n" for day in days)
    (tmp_path / "rows.csv").write_text("session,close,rv_5min\n" + rows)
    result = report(streamer.replay([tmp_path / "rows.csv"]), "--out", tmp_path / "rows.html")
    assert result["findings"]["model"]["choice"]
    assert "from ticks" in result["findings"]["interval"]["text"]
    assert "lacks rav_high_10min" in result["combination"]["missing"]
