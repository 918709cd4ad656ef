"""Signals from files and from the generator, and their history."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from flexhive.protocols.errors import DataWarning, InputError
from flexhive.series.signals import load_history, load_signal
from flexhive.series.sources import SignalSource
from flexhive.series.statistics import accumulated_offsets, bias, mileage, saturation


def signal(grid, seed=1, **keys):
    return load_signal(SignalSource(**keys), grid, seed)


def ramp(start, days, step="1min"):
    """A signal that tells its own row: 0.00001 times its number."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step)[:-1]
    return ["time,signal"] + [f"{time},{k / 1e5}" for k, time in enumerate(times)]


def test_statistics_of_a_sine():
    values = np.sin(2 * np.pi * np.arange(0, 7200, 2) / 3600)
    assert mileage(values) == pytest.approx(8, abs=0.01)
    assert bias(values + 0.25) == pytest.approx(0.25)
    assert saturation(values) == pytest.approx(2 * np.arccos(0.99) / np.pi, abs=0.002)
    # The running sum peaks after half a period, though each whole hour sums to nothing.
    np.testing.assert_allclose(accumulated_offsets(-values, 2), [-3600 / np.pi] * 2, rtol=1e-5)


# Between the figures of two recorded days of PJM's RegD (2020) and RegA (2017).
@pytest.mark.parametrize(
    ("kind", "mean", "std", "hourly_mileage", "saturated", "offset_s"),
    [
        ("fast", (-0.149, -0.050), (0.603, 0.654), (23.6, 25.3), (0.17, 0.27), (564, 755)),
        ("slow", (-0.540, -0.464), (0.434, 0.510), (4.3, 5.0), (0.16, 0.21), (1678, 2184)),
    ],
)
def test_synthetic_statistics(grid, kind, mean, std, hourly_mileage, saturated, offset_s):
    run = grid("2024-05-01", 60)
    values = np.concatenate([signal(run, seed, synthetic=kind).values for seed in (1, 2, 3, 4)])
    offset = np.median(np.abs(accumulated_offsets(values, 2)))
    found = bias(values), values.std(), mileage(values) / 5760, saturation(values), offset
    for value, (low, high) in zip(
        found, (mean, std, hourly_mileage, saturated, offset_s), strict=True
    ):
        assert low < value < high


def test_swiss_has_memory_a_daily_pattern_and_steps_at_the_quarter_hours(grid):
    generated = signal(grid("2024-05-01", 60), synthetic="swiss")
    assert generated.step_s == 4
    days = generated.values.reshape(60, 96, 225).mean(axis=2)
    assert np.corrcoef(days[:30].mean(axis=0), days[30:].mean(axis=0))[0, 1] > 0.8
    rest = (days - days.mean(axis=0)).ravel()
    assert np.corrcoef(rest[1:], rest[:-1])[0, 1] > 0.6
    steps = np.abs(np.diff(generated.values))
    assert steps[224::225].mean() > 10 * steps.mean()


@pytest.mark.parametrize("kind", ["slow", "fast", "swiss", "switching"])
def test_a_longer_run_starts_like_a_shorter_one_and_history_is_other_days(grid, kind):
    short, long = (signal(grid("2024-03-30", days), synthetic=kind).values for days in (1, 3))
    np.testing.assert_array_equal(long[: len(short)], short)
    assert np.abs(long).max() <= 1
    assert not np.array_equal(signal(grid("2024-03-30"), 2, synthetic=kind).values, short)
    history = load_history(SignalSource(synthetic=kind), grid("2024-03-30"), 1, 2)
    assert len(history.values) == 2 * len(short)
    assert not any(np.array_equal(day, short) for day in history.values.reshape(2, -1))


def test_switching_and_constant(grid):
    values = signal(grid("2024-05-01"), synthetic="switching").values
    assert set(values) == {-1, 1}
    assert 100 < mileage(values) / 2 < 200  # a jump every ten minutes
    assert set(signal(grid("2024-05-01"), constant=-0.5).values) == {-0.5}
    assert load_history(SignalSource(constant=1), grid("2024-05-01"), 1, 5) is None


def test_a_file_plays_from_its_date_at_any_step(write, grid):
    keys = {"file": write(ramp("2020-07-01", 2)), "from": date(2020, 7, 2)}
    run = grid("2024-01-05", at_hour=1, hours=2)
    own = signal(run, **keys)
    assert (own.step_s, own.synthetic) == (60, False)
    np.testing.assert_allclose(own.values * 1e5, range(1500, 1620))
    np.testing.assert_allclose(signal(run, step="5min", **keys).values * 1e5, range(1502, 1620, 5))
    np.testing.assert_array_equal(signal(run, step="20s", **keys).values, own.values.repeat(3))
    np.testing.assert_array_equal(signal(run, positive="down", **keys).values, -own.values)


def test_gaps(write, grid):
    rows = ramp("2024-05-01", 1)
    with pytest.warns(DataWarning, match="straight line"):
        filled = signal(grid("2024-05-01"), file=write(rows[:11] + rows[16:]))
    np.testing.assert_allclose(filled.values * 1e5, range(1440))
    with pytest.raises(InputError, match="2024-05-01 00:10 to 2024-05-01 00:16"):
        signal(grid("2024-05-01"), file=write(rows[:11] + rows[17:]))


def test_a_column_for_each_day_whose_last_row_is_the_next_midnight(write, grid):
    rows = [f"{k // 4}:{k % 4 * 15:02}:00,{k / 1000},{-k / 1000}" for k in range(96)]
    path = write([",8/1/2017,8/2/2017", *rows, "0:00:00,0.9,0.9"])
    expected = np.arange(96) / 1000
    np.testing.assert_array_equal(
        signal(grid("2017-08-01", 2), file=path).values, [*expected, *-expected]
    )


def test_a_test_signal_without_dates_starts_with_the_run_and_may_repeat(write, grid):
    path = write(["Timestamp,RegD"] + [f"0:{k:02}:00,{k / 100}" for k in range(40)])
    half_hour = signal(grid("2024-05-01", at_hour=9, hours=0.5), file=path).values
    np.testing.assert_array_equal(half_hour, np.arange(30) / 100)
    with pytest.raises(InputError, match=r"covers 00:00 to 00:40.*`repeat`"):
        signal(grid("2024-05-01"), file=path)
    day = signal(grid("2024-05-01"), file=path, repeat=True).values
    np.testing.assert_array_equal(day, np.arange(1440) % 40 / 100)


def test_setpoints_in_megawatts_need_their_scale(write, grid):
    rows = [f"01.05.2025;00:{k:02}:00;{100 * k - 200},5" for k in range(15)]
    path, run = write(["DATE;TIME;SETPOINT_[MW]", *rows]), grid("2025-05-01", hours=0.25)
    with pytest.raises(InputError, match=r"row 2: -200.5 MW .*`scale`"):
        signal(run, file=path)
    with pytest.warns(DataWarning, match="1 value"):
        values = signal(run, file=path, scale=1100).values
    np.testing.assert_allclose(values[[0, 3, 14]], [-200.5 / 1100, 100.5 / 1100, 1])


def test_history_is_whole_days_strictly_before_the_run(write, grid):
    rows = ramp("2024-05-01", 4)
    source = SignalSource(file=write(rows))
    run = grid("2024-05-03", at_hour=6, hours=6)
    np.testing.assert_allclose(load_history(source, run, 1, 9).values * 1e5, range(360, 3240))
    np.testing.assert_allclose(load_history(source, run, 1, 1).values * 1e5, range(1800, 3240))
    assert load_history(source, grid("2024-05-01"), 1, 9) is None
    holed = SignalSource(file=write(rows[:2000] + rows[2100:], "holed.csv"))
    np.testing.assert_allclose(load_history(holed, run, 1, 9).values * 1e5, range(360, 1800))


def test_history_from_another_file_must_not_overlap(write, grid):
    own, past = write(ramp("2024-05-03", 1)), write(ramp("2024-04-01", 2, "30s"), "past.csv")
    history = load_history(SignalSource(file=own, history={"file": past}), grid("2024-05-03"), 1, 5)
    assert history.step_s == 60
    np.testing.assert_allclose(history.values * 1e5, np.arange(0.5, 5760, 2))
    past = write(ramp("2024-05-01", 3), "past.csv")
    with pytest.raises(InputError, match="overlaps"):
        load_history(SignalSource(file=own, history={"file": past}), grid("2024-05-03"), 1, 5)
