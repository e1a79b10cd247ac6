import sys

import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS, StationaryBootstrap, StepM
from arch.covariance.kernel import Bartlett
from scipy.signal import lfilter

from streamer import evaluate
from streamer.errors import InputError


@pytest.fixture
def random():
    return np.random.default_rng(0)


def stepwise(excess):
    return evaluate.romano_wolf(excess.mean(axis=0), evaluate.bootstrap_means(excess))


def test_bootstrap_means_are_those_of_archs_stationary_bootstrap(random):
    values = random.standard_normal((500, 2))
    theirs = StationaryBootstrap(20, values, seed=3).apply(lambda rows: rows.mean(axis=0), 1000)
    assert evaluate.bootstrap_means(values, seed=3) == pytest.approx(theirs)


def test_the_stepwise_test_picks_the_models_that_archs_picks(random):
    benchmark = random.standard_normal(1000)
    models = benchmark[:, None] + random.standard_normal((1000, 6)) + [-0.5, -0.15, 0, 0, 0.2, 1]
    theirs = StepM(benchmark, models, block_size=20, seed=0)
    theirs.compute()
    verdicts = [each.verdict for each in stepwise(models - benchmark[:, None])]
    assert verdicts == ["better", "better", "unclear", "unclear", "worse", "worse"]
    assert list(theirs.superior_models) == [0, 1]


def test_among_twenty_equal_candidates_a_false_winner_is_rare(random):
    trials = [stepwise(random.standard_normal((1000, 20))) for _ in range(200)]
    assert 0.02 < np.mean([any(c.verdict == "better" for c in each) for each in trials]) < 0.12
    assert np.mean([any(c.high < 0 for c in each) for each in trials]) > 0.5


def test_stepping_down_finds_what_a_single_step_would_miss(random):
    draws = random.standard_normal((1000, 20))
    differences = np.r_[np.full(19, -10), -2]
    assert evaluate.romano_wolf(differences, differences + draws)[-1].verdict == "better"
    differences[:19] = 0
    assert evaluate.romano_wolf(differences, differences + draws)[-1].verdict == "unclear"


@pytest.mark.parametrize(("horizon", "lags"), [(1, 10), (20, 38)])
def test_diebold_mariano_has_archs_newey_west_error(random, horizon, lags):
    excess = 0.1 + lfilter([1], [1, -0.6], random.standard_normal(900))
    error = np.sqrt(Bartlett(excess, bandwidth=lags).cov.long_run.item() / 900)
    result = evaluate.diebold_mariano(excess, np.zeros(900), horizon=horizon)
    assert result.statistic == pytest.approx(excess.mean() / error)
    assert result.high - result.low == pytest.approx(2 * 1.64485 * error, rel=1e-5)


def test_equal_losses_are_no_evidence(random):
    losses = random.exponential(size=100)
    assert evaluate.diebold_mariano(losses, losses).p_value == 1


def test_mincer_zarnowitz_in_natural_units_is_statsmodels_wald_test_in_percent(random):
    forecast = np.exp(random.standard_normal(900) / 2)
    target = forecast * random.chisquare(20, 900) / 20
    fit = sm.OLS(target, sm.add_constant(forecast)).fit(cov_type="HAC", cov_kwds={"maxlags": 10})
    ours = evaluate.mincer_zarnowitz(1e-4 * target, 1e-4 * forecast)
    assert [1e4 * ours.intercept, ours.slope] == pytest.approx(fit.params)
    assert [1e4 * ours.intercept_error, ours.slope_error] == pytest.approx(fit.bse)
    assert ours.p_value == pytest.approx(fit.wald_test((np.eye(2), [0, 1]), scalar=True).pvalue)
    assert ours.p_value > 0.05 > evaluate.mincer_zarnowitz(target, 1.2 * forecast).p_value


def test_the_conditional_test_sees_a_difference_that_averages_to_zero(random):
    state, noise = random.standard_normal((2, 1000))
    assert evaluate.diebold_mariano(0.3 * state + noise, np.zeros(1000)).p_value > 0.05
    assert evaluate.giacomini_white(0.3 * state + noise, state).p_value < 0.001
    assert evaluate.giacomini_white(noise, state).p_value > 0.05


def test_the_confidence_set_is_archs_and_takes_a_model_twice(random):
    losses = random.exponential(size=(600, 3))
    losses += np.array([1, 1.02, 1.5]) - losses.mean(axis=0)
    theirs = MCS(losses, 0.05, block_size=20, seed=0)
    theirs.compute()
    named = {"a": losses[:, 0], "b": losses[:, 1], "bad": losses[:, 2], "a again": losses[:, 0]}
    ours = evaluate.model_confidence_set(named)
    assert list(ours.values()) == pytest.approx(theirs.pvalues.Pvalue[[0, 1, 2, 0]].tolist())
    assert ours["bad"] < 0.05 < min(ours["a"], ours["b"])


def test_series_that_are_short_or_unequal_are_refused():
    with pytest.raises(InputError, match="needs 30 usable sessions, and there are 10"):
        evaluate.diebold_mariano(np.arange(10), np.ones(10))
    with pytest.raises(InputError, match="one value a session"):
        evaluate.mincer_zarnowitz(np.arange(50), np.arange(40))


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.regression.linear_model", None)
    with pytest.raises(InputError, match=r"statsmodels.*\[report\]"):
        evaluate.diebold_mariano(np.arange(50), np.ones(50))
