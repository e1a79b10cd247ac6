"""Rankings on simulated days, where the true variance gives the right answer."""

import doctest
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from streamer import evaluate
from streamer.errors import InputError


@pytest.fixture
def random():
    return np.random.default_rng(0)


def persistent_variance(random, days):
    return 1e-4 * np.exp(lfilter([0.08], [1, -0.99], random.standard_normal(days)))


def realized(random, variance, returns):
    return variance * random.chisquare(returns, len(variance)) / returns


def test_the_lead_finds_the_better_estimator_where_the_same_day_would_not(random):
    truth = persistent_variance(random, 3000)
    coarse, fine = realized(random, truth, 13), realized(random, truth, 78)
    assert evaluate.robust_loss(coarse, coarse).mean() < evaluate.robust_loss(coarse, fine).mean()
    ranking = evaluate.rank_estimators({"coarse": coarse, "fine": fine}, coarse, benchmark="coarse")
    gain = np.mean(evaluate.robust_loss(truth, fine) - evaluate.robust_loss(truth, coarse))
    assert list(ranking) == ["fine", "coarse"]
    assert ranking["fine"].verdict == "better"
    assert ranking["fine"].difference == pytest.approx(gain, rel=0.2)


@pytest.mark.parametrize("loss", ["mse", "qlike", -1])
@pytest.mark.parametrize("phi", [[0.7], [0.5, 0.3]])
def test_the_ar_version_undoes_the_random_walks_taste_for_smoothness(random, phi, loss):
    shocks = random.uniform(-1, 1, 8000)
    truth = 5 + lfilter([1], np.r_[1, -np.array(phi)], shocks)
    proxy = truth + 0.1 * random.standard_normal(8000)
    estimators = {"exact": truth, "shrunk": (truth + 5) / 2}
    losses = evaluate.robust_loss(truth, estimators["shrunk"], loss).mean()

    def shrunk(order):
        options = {"benchmark": "exact", "loss": loss, "ar_order": order}
        return evaluate.rank_estimators(estimators, proxy, **options)["shrunk"]

    assert shrunk(0).verdict == "better"
    assert shrunk(len(phi)).verdict == "worse"
    assert shrunk(len(phi)).difference == pytest.approx(losses, rel=0.25)


def test_an_unknown_day_is_left_out_without_shifting_the_lead(random):
    truth = persistent_variance(random, 100)
    proxy, other = realized(random, truth, 13), realized(random, truth, 78)
    other[10] = -1
    excess = evaluate.robust_loss(proxy[1:], other[:-1]) - evaluate.robust_loss(
        proxy[1:], proxy[:-1]
    )
    ranking = evaluate.rank_estimators({"rv_5min": proxy, "other": other}, proxy)
    assert ranking["other"].difference == pytest.approx(np.nanmean(excess))


def test_the_conditional_test_finds_an_estimator_that_fails_in_calm_times(random):
    truth = persistent_variance(random, 3000)
    proxy, noisy = realized(random, truth, 78), realized(random, truth, 78) + 5e-5
    result = evaluate.compare_conditionally(noisy, proxy, proxy)
    assert result.slope < -3 * result.slope_error
    assert result.intercept > 0
    assert result.p_value < 0.001


def test_prescaled_variances_differ_by_the_error_variances_whatever_the_scale(random):
    truth = persistent_variance(random, 4000)
    rv = realized(random, truth, 78)
    errors = np.exp(random.standard_normal((2, 4000)) * [[0.1], [0.3]])
    proxies = {"blunt": truth**0.5 * errors[1], "sharp": 50 * truth**0.5 * errors[0]}
    proxies["twin"] = 3 * proxies["blunt"]
    scores = evaluate.prescaled_variances(proxies, rv)
    assert scores["blunt"] - scores["sharp"] == pytest.approx(0.3**2 - 0.1**2, rel=0.06)
    ranking = evaluate.rank_proxies(proxies, rv, benchmark="blunt")
    assert ranking["sharp"].difference == pytest.approx(scores["sharp"] - scores["blunt"])
    assert (ranking["sharp"].verdict, ranking["twin"].verdict) == ("better", "unclear")


def test_independent_proxies_are_weighted_by_their_precision(random):
    truth = persistent_variance(random, 4000)
    rv = realized(random, truth, 78)
    first, second = truth**0.5 * np.exp(random.standard_normal((2, 4000)) * [[0.1], [0.2]])
    combined = evaluate.combine_proxies({"a": first, "b": second}, rv)
    assert combined.weights == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.02)
    scores = evaluate.prescaled_variances({"a": first, "both": combined.values}, rv)
    assert list(scores) == ["both", "a"]
    with pytest.raises(InputError, match="too alike"):
        evaluate.combine_proxies({"a": first, "b": 2 * first}, rv)


def test_the_signature_compares_intervals_on_the_same_sessions():
    variances = {300: [1, 3, 100], 60: [2, 4, np.nan]}
    assert list(evaluate.volatility_signature(variances).items()) == [(60, 3), (300, 2)]


def test_without_noise_the_best_interval_is_every_tick():
    result = evaluate.optimal_sampling(
        variance=1, noise_var=0.0004, tick_returns=1000, quarticity=1, quarticity_returns=78
    )
    assert (result.noise_variance, result.h1, result.h2) == (0, 0, 0)


def test_the_manual_names_every_public_function_and_its_example_holds():
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text("utf-8")
    assert [name for name in evaluate.__all__ if f"`{name}(" not in manual] == []
    example = doctest.DocTestParser().get_doctest(manual.replace("```", ""), {}, "manual", None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 5) == (0, True)
