"""Runs that settle, go on from another, or are finished after a kill."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from support import BRIEF, DEMO, PLAIN, ROOT, run, wait_until

import kdiffuse
from kdiffuse import InputError
from kdiffuse.engine.planning import plan_run

FAST = {"run.engine": "fast"}
SMALL = {"cell.boutons": 1, "cell.soma_diameter": 3, "stimulus": []}
ONSETS = 5 + 20.0 * np.arange(5)


@pytest.mark.parametrize(
    ("engine", "cut"), [("neuron", 46), ("fast", 46), ("fast", 49), ("fast", 62)]
)
def test_a_run_cut_in_two_gives_the_same_spikes(engine, cut):
    def part(start, stop, **more):
        left = [{"kind": "step", "start": 0, "duration": 47 - start, "amplitude": 0.2}] * (
            start == 46
        )
        pulses = [{"times": ONSETS[(start <= ONSETS) & (stop > ONSETS)] - start}, *left]
        changes = {"run.engine": engine, "stimulus": pulses, "run.duration": stop - start}
        return run(PLAIN, changes | {"ions.active_fraction": 0.3} | more)

    whole, second = part(0, 120), part(cut, 120, **{"run.start": part(0, cut)})
    theirs, ours = (r["spike_time"][-1].dropna("spike").values for r in (whole, second))
    np.testing.assert_allclose(ours + cut, theirs[theirs > cut], atol=0.001)
    np.testing.assert_allclose(second["concentration"][-1], whole["concentration"][-1], rtol=1e-5)
    assert second["regime"] == "quiet" and second["ectopic_count"] == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_run_cut_anywhere_goes_on_in_the_conditions_as_they_stood(seed, tmp_path):
    generator = np.random.default_rng(seed)
    draw, cuts = generator.uniform, [0, *np.sort(generator.choice(89, 2, replace=False)) + 1, 90]
    levels = {"bath_k": (3, 9), "pump_scale": (0, 3), "kir_scale": (0, 3), "glia_scale": (0, 3)}
    schedule = [
        {"at": at, "wash_time": draw(0, 40) * generator.integers(2)}
        | {str(key): draw(*levels[key]) for key in generator.choice(list(levels), 2)}
        for at in np.sort(draw(0, 80, 5))
    ]
    puffs = [{"where": "all", "start": draw(0, 60), "duration": draw(5, 50)} for _ in range(3)]
    scenario = {
        "cell": {"model": "mossy_fiber", "boutons": 1},
        "ions": {"bath_k": 5.5, "bath_exchange_time": 30},
        "run": {"engine": "fast", "wash_in": 20},
        "schedule": schedule,
        "source": puffs,
    }
    onsets, events = np.array([5.0, 35, 65]), np.sort(draw(0, 90, 12)).round(2)

    def between(start, stop):
        times = [each[(start <= each) & (each < stop)] - start for each in (onsets, events)]
        synapse = {"kind": "synapse", "times": times[1], "conductance": 0.3, "decay": 8}
        return {
            "stimulus": [{"times": times[0], "width": 1}, synapse],
            "run.duration": stop - start,
        }

    whole = run(scenario, between(0, 90))
    last, spikes = None, []
    for start, stop in pairwise(map(int, cuts)):
        own, path = between(start, stop), tmp_path / f"{start}.nc"
        if last is None:
            part = run(scenario, own, output=path)
        elif seed % 2:
            part = run({"extends": str(last), "run": {"start": str(last)}}, own, output=path)
        else:  # the whole description is given again
            part = run(part, own | {"run.start": part, "run.wash_in": 20 * (len(spikes) == 1)})
        last = path
        spikes.append(start + part["spike_time"][0].dropna("spike").values)
    np.testing.assert_allclose(np.hstack(spikes), whole["spike_time"][0].dropna("spike"), atol=1e-3)
    np.testing.assert_allclose(part["concentration"][-1], whole["concentration"][-1], rtol=1e-7)
    assert part["final_time"] == 90 and part["ectopic_count"] == 0


def test_what_is_written_beside_the_start_wins_over_what_stood():
    blocked = [{"at": 2, "pump_scale": 0, "bath_k": 8}]
    first = run(PLAIN, FAST | SMALL | {"schedule": blocked, "run.duration": 4.5})
    later = [{"at": 1, "kir_scale": 0}]
    second = kdiffuse.load_scenario(first, {"run.start": first, "pump.scale": 1, "schedule": later})
    assert (second.pump.scale, second.ions.bath_k) == (1, 8)
    assert [change.at for change in second.schedule] == [1]
    assert kdiffuse.load_scenario(second, {"run.dt": 0.01}).schedule == second.schedule
    notes = " ".join(plan_run(second).notes)
    assert "starts with ions.bath_k = 8," in notes and "Time 0 is 5 ms" in notes


def test_a_run_that_empties_a_pool_keeps_what_came_before(cli, tmp_path):
    drain = {"source": [{"where": "all", "start": 10, "duration": 90, "rate": -500}]}
    with pytest.raises(InputError, match="empties the pool") as stopped:
        run(PLAIN, FAST | SMALL | drain)
    assert stopped.value.partial["time"][-1] > 10 and stopped.value.partial["v"].notnull().all()
    with pytest.raises(InputError, match=r"ms are in .*a\.partial\.nc") as stopped:
        run(PLAIN, SMALL | drain, output=tmp_path / "a.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["a.partial.nc"]
    with kdiffuse.open_result(stopped.value.partial) as kept:
        assert kept.attrs["completion"] == "partial" and kept["concentration"].min() > 0
        assert kept["time"][-1] == kept["simulated_time"] > 10 and kept["peak_k_outside"] > 0


@pytest.mark.parametrize("changes", [FAST, {"ions.mode": "fixed"}])
def test_a_settled_cell_stays_put(changes):
    settled = {"ions.bath_k": 6, "run.start": "settled", "run.duration": 10000}
    result = run(PLAIN, SMALL | changes | settled | {"run.quiet_step_factor": 10})
    assert abs(result["v"] - result["v"][0]).max() < 0.005
    k = result["concentration"].sel(ion="K", compartment="periaxonal")
    np.testing.assert_allclose(k[0], 6, atol=0.02)


def test_a_cell_that_cannot_settle_says_so():
    with pytest.raises(InputError, match=r"no steady state, as the cell (runs down|fires)"):
        run(PLAIN, SMALL | FAST | {"pump.scale": 0, "run.start": "settled"})


def test_a_wash_in_is_the_same_as_waiting():
    raised = FAST | SMALL | {"ions.bath_k": 8}
    waited = run(PLAIN, raised | {"run.duration": 520})
    washed = run(PLAIN, raised | {"run.duration": 20, "run.wash_in": 500})
    np.testing.assert_allclose(washed["concentration"][-1], waited["concentration"][-1], rtol=1e-9)
    assert abs(washed["budget"][0]).max() == 0 and abs(washed["budget_residual"]).max() < 1e-6


def test_a_start_that_does_not_fit_is_refused(silent, demo):
    for changes, words in [
        ({"run.start": silent}, "another cell or mesh"),
        ({"run.start": silent, "cell.boutons": 3, "cell.shaft_diameter": 0.3}, "other areas"),
        ({"run.start": demo}, "several runs"),
        ({"run.start": str(ROOT / "tests" / "fixtures" / "format-1.nc")}, "format 1"),
        ({"run.start": "setled"}, '"settled" or a result'),
    ]:
        with pytest.raises(InputError, match=words):
            run(PLAIN, FAST | changes)


def test_the_result_that_a_run_goes_on_from_is_not_written_over(cli, tmp_path):
    brief = ["run", DEMO, "--fast", "--set", "run.duration=5"]
    assert cli(*brief)[0] == 0
    before = (first := tmp_path / "outputs" / f"{DEMO}.nc").read_bytes()
    status, out, _ = cli(*brief, "--set", f"run.start={first}")
    assert status == 0 and f"{DEMO}-again.nc" in out and first.read_bytes() == before


@pytest.mark.long
def test_a_killed_run_is_finished_from_where_it_was(tmp_path):
    changes = (
        BRIEF | FAST | {"stimulus.count": 400, "stimulus.frequency": 20, "run.duration": 20000}
    )
    changes |= {"record.interval": 5, "record.calcium": "bouton3", "record.axon_attached": "axon1"}
    script = (
        "import kdiffuse, kdiffuse.studies.to_file as journal; journal.INTERVAL = 0\n"
        f"kdiffuse.run({DEMO!r}, {changes!r}, output='a.nc')"
    )
    process = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path)
    wait_until(lambda: len(list(tmp_path.glob("a.unfinished/[!.]*.npz"))) >= 4)
    process.kill()
    process.wait()
    assert not (tmp_path / "a.nc").exists()
    with run(DEMO, changes, output=tmp_path / "a.nc") as finished:
        assert "Went on from" in finished.attrs["comment"]
        whole, coarse = run(DEMO, changes), "periaxonal_potential"  # a file keeps 3 of its digits
        xr.testing.assert_allclose(finished[coarse], whole[coarse], rtol=1e-3, atol=1e-5)
        xr.testing.assert_allclose(finished.drop_vars(coarse), whole.drop_vars(coarse), 1e-5, 1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    assert kdiffuse.open_result(tmp_path / "a.nc").attrs["completion"] == "complete"
