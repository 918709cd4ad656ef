import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import flexhive
from flexhive.market.bands import band_pass, check_period, kalman_predictor, lag, low_pass


def gain(band, period_s):
    """Of a small sine at steps of 2 s, once the start has died away."""
    phase = 2 * np.pi * np.arange(0, 86400, 2) / period_s
    output = band.run(0.5 * np.sin(phase))[21600:]
    return 4 * abs(np.mean(output * np.exp(1j * phase[21600:])))


@pytest.mark.parametrize("period_s", [60, 300, 600, 1440, 3600, 21600])
def test_the_filters_have_butterworths_gains(period_s):
    assert gain(low_pass("5min", 2), period_s) == pytest.approx(
        (1 + (300 / period_s) ** 2) ** -0.5, rel=0.01
    )
    off_centre = (1 / period_s - period_s / (600 * 3600)) / (1 / 600 - 1 / 3600)
    assert gain(band_pass(("10min", "1h"), 2), period_s) == pytest.approx(
        (1 + off_centre**2) ** -0.5, rel=0.01
    )


def test_a_lasting_offset_passes_the_slow_band_and_not_the_middle_one():
    assert low_pass("5min", 2).run(np.ones(9000))[-1] == pytest.approx(1)
    assert band_pass(("10min", "1h"), 2).run(np.ones(9000))[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("time_s", [0, 60])
def test_a_lag_withholds_the_step_times_its_time_constant(time_s):
    assert 2 * np.sum(1 - lag(time_s, 2).run(np.ones(2000))) == pytest.approx(time_s)


def test_slot_by_slot_and_across_a_checkpoint_is_the_same_as_at_once():
    signal = np.sign(np.sin(np.arange(900) / 100))
    first, second, whole = (band_pass(("10min", "1h"), 2) for _ in range(3))
    start = first.run(signal[:450])
    second.restore(first.save())
    output = whole.run(signal)
    assert np.array_equal(np.append(start, second.run(signal[450:])), output)
    assert np.abs(output).max() == 1


def test_the_predictor_is_the_steady_kalman_filter_of_a_double_integrator():
    step_s, memory_s, ahead_s = 2, 10.0, 90.0
    a, c = np.array([[1, step_s], [0, 1]]), np.array([[1.0, 0]])
    push = np.array([[step_s**2 / 2], [step_s]]) / memory_s**2
    covariance = solve_discrete_are(a.T, c.T, push @ push.T, np.eye(1))
    kalman = covariance[:, 0] / (covariance[0, 0] + 1)
    signal, state, expected = np.random.default_rng(1).normal(0, 0.05, 300), np.zeros(2), []
    for value in signal:
        state = a @ state
        state = state + kalman * (value - state[0])
        expected.append(state[0] + ahead_s * state[1])
    assert kalman_predictor(ahead_s, memory_s, step_s).run(signal) == pytest.approx(expected)


def test_the_predictor_sees_a_ramp_coming():
    time_s = np.arange(0, 600, 2)
    assert kalman_predictor(30, 10, 2).run(time_s / 1000)[-1] == pytest.approx((598 + 30) / 1000)


def test_a_period_must_span_more_than_two_steps():
    check_period("band", "9s", 4)
    with pytest.raises(flexhive.InputError, match=r"band: .* step of 4 s cannot carry .* of 8s"):
        check_period("band", "8s", 4)
