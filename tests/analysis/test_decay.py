import numpy as np
import pytest

from kdiffuse.analysis import fit_decay, predict_decay

TRUE = {"a0": 1.0, "delta_a": 0.69e-3, "tau": 11230.0}


def test_the_prediction_is_the_paper_s_sum():
    times = np.array([30.0, 0, 10, 45])
    direct = [1 - 0.1 * sum(np.exp((s - t) / 20) for s in times if s < t) for t in times]
    np.testing.assert_allclose(predict_decay(times, a0=1, delta_a=0.1, tau=20), direct)


def test_the_intervals_cover_known_parameters_as_often_as_they_say():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(100):
        times = rng.exponential(10, 1500).cumsum()
        fit = fit_decay(times, predict_decay(times, **TRUE) + rng.normal(0, 0.05, times.size))
        assert not fit.reason
        covered.append([getattr(fit, n).low <= x <= getattr(fit, n).high for n, x in TRUE.items()])
    assert (np.mean(covered, axis=0) >= 0.9).all() and not np.all(covered)


def test_a_long_noiseless_train_is_recovered_exactly():
    times = np.arange(100_000) * 10.0
    fit = fit_decay(times, predict_decay(times, **TRUE))
    assert fit.tau.value == pytest.approx(TRUE["tau"], rel=1e-5)
    np.testing.assert_allclose(fit.predict([0, 5]), predict_decay([0, 5], **TRUE), rtol=1e-6)


@pytest.mark.parametrize(
    ("count", "fall", "reason"),
    [(100, 1e-3, "200 s or more"), (300, 0, "no clear change"), (3, 1e-3, "needs 5 spikes")],
)
def test_it_says_when_the_data_cannot_fix_tau(count, fall, reason):
    noise = np.random.default_rng(1).normal(0, 0.01, count)
    assert reason in fit_decay(10.0 * np.arange(count), 1 - fall * np.arange(count) + noise).reason
