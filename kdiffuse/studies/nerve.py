"""What a run says of its nerve: which fibers fired, the K they released, and their potential."""

from collections.abc import Iterator

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import counted, listed
from kdiffuse._util.notes import Note
from kdiffuse.engine.messages import Arrays
from kdiffuse.model.build import Plan
from kdiffuse.recordings.compound import AFTER_PULSE, NO_RESPONSE
from kdiffuse.results.layout import COMPOUND
from kdiffuse.scenario.nerve import start_of

MOST_MISSED = 0.02  # share of the spikes that may pass an electrode unseen, with no caution
WAVE_LEAD = 0.05  # ms by which a spike's first lobe comes before the spike, at the least; assumed


def with_nerve(plan: Plan, run: Arrays) -> tuple[Arrays, list[Note]]:
    """`run` has its summary. Also returns any cautions."""
    run, cautions = dict(run), []
    released = run.pop("fiber_k_release")
    if plan.scenario.fiber:
        run |= _recruitment(plan, run, released)
    if "cap_area" in run:
        is_cut = run.pop("cap_is_cut")[: run["stimulus_time"].size] > 0
        run |= _compound(run, fired := _has_spikes(run))
        is_cut |= np.isnan(run["cap_area"])
        cautions = [*_cut_short(run, is_cut & fired[:, None]), *_under_the_pulse(plan, run)]
    return run, cautions


def _recruitment(plan: Plan, run: Arrays, released: Floats) -> Arrays:
    scenario, counts = plan.scenario, np.array(plan.scenario.counts)
    recruited = np.atleast_1d(run.get("fiber_evoked_count", run["evoked_count"])) > 0
    found = {}
    if scenario.electrode or any(group.diameters for group in scenario.fiber):  # else no nerve
        found["recruited_share"] = np.array(counts @ recruited / counts.sum())
        found["recruited_k_release"] = np.array(counts @ (recruited * released))
        # The fiber that the summary follows may be one that was not recruited.
        found["peak_k_outside"] = np.array(run["segment_peak_k"].max())
        found["peak_na_inside"] = np.array(run["segment_peak_na"].max())
    if counts.size == 1:
        return found
    across = np.array([start_of(group) for group in scenario.groups])
    return found | {
        "fiber_group": np.array([group.group for group in scenario.groups]),
        "fiber_diameter": np.array([getattr(cell, "diameter", np.nan) for cell in scenario.cells]),
        "fiber_y": across[:, 1],
        "fiber_z": across[:, 2],
        "fiber_recruited": recruited.astype("i4"),
        "fiber_k_release": released,
    }


def _has_spikes(run: Arrays) -> Bools:
    """Whether any fiber spiked anywhere between each pulse and the next."""
    onsets, times = run["stimulus_time"], np.sort(run["site_spike_time"], axis=None)
    following = np.append(onsets, np.inf)[np.searchsorted(onsets, onsets + run["stimulus_width"])]
    return np.searchsorted(times, following) > np.searchsorted(times, onsets)


def _compound(run: Arrays, fired: Bools) -> Arrays:
    """With no spike, all that an electrode saw was the stimulus's own doing."""
    found = {
        name: np.where(
            fired[:, None], run[name][: fired.size], getattr(NO_RESPONSE, name.removeprefix("cap_"))
        )
        for name in COMPOUND
    }
    area, latency = found["cap_area"][:, 0], found["cap_latency"][:, 0]
    seen = area[np.isfinite(area)]
    return found | {
        "first_cap_area": np.array(area[0] if area.size else np.nan),
        "first_cap_latency": np.array(latency[0] if area.size else np.nan),
        "cap_change": np.array(
            100 * (seen[-1] / seen[0] - 1) if seen.size > 1 and seen[0] else np.nan
        ),
    }


def _cut_short(run: Arrays, is_cut: Bools) -> Iterator[Note]:
    if is_cut.any():
        yield Note(
            "compound_cut",
            f"For {counted(int(is_cut.any(axis=1).sum()), 'pulse')}, the wave at "
            f"{listed(run['electrode'][is_cut.any(axis=0)].tolist())} had not passed when the next "
            "pulse came or the run or record.cap_window ended, so cap_area lacks a part of it.",
        )


def _under_the_pulse(plan: Plan, run: Arrays) -> Iterator[Note]:
    """Each fiber's spike is timed at the site where an electrode sees it best."""
    model, onsets = plan.model, run["stimulus_time"]
    sites, ends = run["site_segment"], onsets + run["stimulus_width"] + AFTER_PULSE
    cell, counts = model.mesh.cell[sites], np.array(model.ions.counts)
    for name, field in model.recording.electrodes.items() if onsets.size else ():
        seen = np.where(model.recording.tracked, abs(field[sites]), -1)
        best = [np.where(cell == number, seen, -2).argmax() for number in range(counts.size)]
        times = run["site_spike_time"][best]
        pulse = np.searchsorted(onsets, times, "right") - 1
        missed, passed = (pulse >= 0) & (times < ends[pulse] + WAVE_LEAD), np.isfinite(times)
        if counts @ missed.sum(axis=1) > MOST_MISSED * (counts @ passed.sum(axis=1)):
            yield Note(
                "compound_in_pulse",
                f"The wave reaches the electrode '{name}' while the pulse is on, and cap_area and "
                "cap_latency leave that time out. Shorten the pulse, or record farther from it.",
                name,
            )
