"""A recorded compound action potential, against a wave whose measures are known."""

import numpy as np
import pytest

import kdiffuse as kd
from kdiffuse.cli.main import main

TIME = np.arange(0, 100, 0.02)
ONSETS, HEIGHTS = np.array([10, 30, 50, 70.0]), np.array([400, 300, 0, 100])  # ms, µV
LATENCY, SPREAD = 3.0, 0.4  # ms
AREAS = HEIGHTS * SPREAD * np.sqrt(np.pi)


def recorded(path, *, noise=0.0, artefact=5000.0, tail=0.3, added=0, channel="CAP", marks=False):
    """Each pulse lasts 0.2 ms, and leaves a tail that has not quite gone when the wave comes."""
    lag = TIME[:, None] - ONSETS + 1e-9
    is_on = (lag >= 0) & (lag < 0.2)
    shock = np.where(lag < 0.2, is_on, -0.1 * np.exp(-abs(lag - 0.2) / tail))
    trace = (artefact * shock - HEIGHTS * np.exp(-(((lag - LATENCY) / SPREAD) ** 2))).sum(axis=1)
    trace += 150 + added + noise * np.random.default_rng(1).normal(size=TIME.size)
    columns = [TIME / 1000, trace / 1000, *[5.0 * is_on.any(axis=1)] * marks]
    header = f"time (s),{channel} (mV){',stimulus (V)' * marks}"
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("made", "asked", "error"),
    [
        ({}, {}, 0.01),
        ({"noise": 4}, {}, 0.05),
        ({"noise": 1, "added": 40 * np.sin(2 * np.pi * 0.05 * TIME)}, {}, 0.05),  # mains
        ({"noise": 1, "added": 40 * np.cos(2 * np.pi * 0.06 * TIME) - 3 * TIME}, {}, 0.05),
        ({"noise": 1, "added": 2 * TIME}, {}, 0.05),
        ({"noise": 1, "added": 30 * (np.arange(TIME.size) == 1400)}, {}, 0.05),  # a glitch
        ({"noise": 1, "tail": 2}, {}, 0.05),
        ({"artefact": 0, "marks": True}, {}, 0.01),
        ({"artefact": 0, "channel": "IN 0"}, {"pulses": ONSETS}, 0.01),
    ],
)
def test_each_wave_is_measured_without_the_artefact(tmp_path, made, asked, error):
    table = kd.measure(recorded(tmp_path / "nerve.csv", **made), **asked)
    np.testing.assert_allclose(table["time_ms"], ONSETS)
    np.testing.assert_allclose(table["cap_area_uV_ms"], AREAS, rtol=error)
    latencies = np.where(HEIGHTS, LATENCY, np.nan)
    np.testing.assert_allclose(table["cap_latency_ms"], latencies, rtol=error)


def test_a_broad_wave_is_not_taken_for_hum(tmp_path):
    x = (TIME % 50 - 30) / 5
    trace = 400 * (1 - x**2) * np.exp(-(x**2) / 2) + np.random.default_rng(1).normal(size=x.size)
    path, columns = tmp_path / "c.csv", np.column_stack([TIME, trace])
    np.savetxt(path, columns, delimiter=",", header="time (ms),CAP (uV)", comments="")
    areas = kd.measure(path, pulses=[5, 55])["cap_area_uV_ms"]
    np.testing.assert_allclose(areas, 400 * 5 * 4 / np.sqrt(np.e), rtol=0.02)


def test_a_wave_is_not_taken_for_its_own_pulse(tmp_path):
    with pytest.raises(kd.InputError, match=r"no pulse was found.*--pulses"):
        kd.measure(recorded(tmp_path / "nerve.csv", artefact=0))


def test_the_command_writes_the_table_and_its_figure(tmp_path, capsys):
    path = recorded(tmp_path / "nerve.csv", channel="IN 0")
    assert not main(["measure", str(path), "--compound", "-o", str(tmp_path / "out.csv")])
    assert "25% of that area" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "out.png").exists()
