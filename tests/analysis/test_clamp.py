import numpy as np
import pytest
from support import PLAIN, run

import kdiffuse
from kdiffuse.analysis.clamp import clamp_steps, step_currents
from kdiffuse.reporting.text.runs import findings
from kdiffuse.results.upgrading import sampled_step_currents


def test_step_currents_leave_out_the_holding_current_and_the_transient():
    time = np.arange(0, 30, 0.1).round(1)
    current = np.select(
        [time < 10, time < 10.3, time < 12, time < 15, time < 20, time < 20.3],
        [1, 99, -2, 8, 6, -99],
        0.5,
    )
    pulses = {
        "stimulus_time": [5, 10],
        "stimulus_width": [1, 10],
        "stimulus_amplitude": [1, np.nan],
    }
    made = {"time": time, "clamp_current": current} | pulses
    assert sampled_step_currents(made)[clamp_steps(made)].tolist() == [[-3, 7, 5, -0.5]]
    coarse = made | {"time": time[::150], "clamp_current": current[::150]}
    np.testing.assert_equal(sampled_step_currents(coarse)[clamp_steps(made)], [[5, 5, 5, np.nan]])


def test_clamp_currents_are_those_of_the_finest_trace_whatever_the_interval():
    steps = {"kind": "voltage_clamp", "location": "bouton1", "start": 2, "duration": 8}
    steps |= {"potential": -40, "increment": 30, "count": 2, "period": 15}
    changes = {"stimulus": [steps], "cell.boutons": 1, "run.duration": 30, "run.engine": "fast"}
    changes["run.dt"] = 0.05  # so that the finer trace has every step
    fine, coarse = (run(PLAIN, changes | {"record.interval": ms}) for ms in (0.05, 7))
    sampled = sampled_step_currents(fine)[clamp_steps(fine)]
    np.testing.assert_allclose(step_currents(coarse, clamp_steps(coarse)), sampled, atol=1e-6)


def test_a_clamp_is_neither_a_block_nor_a_failure_of_conduction():
    step = {"kind": "voltage_clamp", "location": "bouton3", "start": 5, "duration": 250}
    step["potential"] = 60
    changes = {"stimulus": [step], "cell.boutons": 3, "run.duration": 270, "run.engine": "fast"}
    result = run(PLAIN, changes)
    assert result["plateau_duration"].max() > 100 and result["evoked_count"] > 0
    assert result["regime"] == "quiet"
    assert "in membrane that the clamp does not hold" in findings(result).lines[1]


@pytest.mark.long
def test_a_clamped_cable_with_no_soma_is_tabled_drawn_and_reported(cli, tmp_path):
    arguments = "squid-tail-currents", "--fast", "--set", "stimulus.period=30"
    status, out, _ = cli("run", *arguments, "--set", "run.duration=125", "-o", "a.nc")
    result = kdiffuse.open_result(tmp_path / "a.nc")
    *_, at_end, tail = out.splitlines()[4].split()
    current = result["clamp_current"].sel(time=[99.98, 109.98], method="nearest").values
    assert status == 0 and float(at_end) == pytest.approx(current[1] - current[0], rel=1e-3)
    assert float(tail) < 0  # K has gathered outside
    panels = {axes.get_title("left"): axes for axes in kdiffuse.plot(result).axes}
    assert not any("each segment" in title for title in panels)  # it has no branches to draw
    assert len(panels["Each step, first (dark) to last (light)"].lines) == 4
    page = kdiffuse.report(result, tmp_path / "a.html").read_text()
    assert "Voltage-clamp current" in page and "backward Euler" in page and "plain cable" in page


def test_a_comparison_under_clamp_gives_currents_and_no_leak_shift():
    changes = {"stimulus.count": 1, "run.duration": 30, "run.engine": "fast"}
    result = kdiffuse.compare("squid-tail-currents", changes, progress=False)
    title, control, _, dynamic = findings(result).table[-1]
    assert "tail" in title and float(dynamic) < float(control)
    assert result["matching_leak_shift"].isnull().all()  # its only leak is that inside hh
