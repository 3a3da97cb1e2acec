"""What runs set side by side show: conditions, scenarios, or causes frozen in turn."""

import json
import math
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import counted, listed
from kdiffuse.analysis.access import (
    each_run,
    location_index,
    location_name,
    plain_summary,
    spike_feature,
    values,
)
from kdiffuse.analysis.clamp import CLAMP_NOTE, CURRENTS, clamp_steps, step_currents
from kdiffuse.analysis.propagation import find_waves, is_pacemaker, waves_at
from kdiffuse.analysis.summary import REFERENCE_SPIKES, arrivals, own_intervals, reflections
from kdiffuse.reporting.text.tissue import tissue_rows
from kdiffuse.reporting.text.wording import (
    MEASURES,
    Findings,
    afterdischarge_words,
    frozen_words,
    measure_rows,
    outcome_name,
    outcome_words,
    peak_places,
    shown,
)
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.studies.cautions import unwashed_bath

NOTABLE_SHARE = 0.2  # of the spike's decline or of the afterdischarge
NOTABLE_COUNT = 0.1  # share of the evoked spikes
NOTABLE_PEAK = 1.0  # mV
NOTABLE_SLOWING = 2.0  # percentage points
MOST_KEYS_LISTED = 12


def condition_findings(result: Any) -> Findings:
    runs = each_run(result)
    summaries = {name: plain_summary(run) for name, run in runs.items()}
    probe = location_name(next(iter(runs.values())), None)
    names = [name for name in MEASURES if name not in ("pulse_count", "arrived_count")]
    table = [[f"measured at {probe}", *summaries], *measure_rows(list(summaries.values()), names)]
    arrived = _arrived(runs)
    at = [row[0] for row in table].index(MEASURES["evoked_count"][0]) + 1
    table[at:at] = [
        [f"evoked spikes that reached {place}", *map(str, counts.values())]
        for place, counts in arrived.items()
    ]
    if any(turned := [reflections(find_waves(run)) for run in runs.values()]):
        table.insert(at, ["of those, reflections of an earlier spike", *map(str, turned)])
    table += [*_clamp_rows(runs), *tissue_rows(list(runs.values()))]
    lines = _unprompted(summaries)
    if "dynamic" in runs and any(unwashed_bath(load_scenario(runs["dynamic"]), runs["dynamic"])):
        unfair = "The runs were not in the same bath, so firing may not be why they differ."
        return Findings([unfair, *lines], table)
    if {"control", "dynamic"} <= summaries.keys():
        lines.insert(0, _what_the_ions_did(summaries["dynamic"], summaries["control"]))
        lines[1:1] = [
            f"With the ions moving, {counted(counts['dynamic'], 'evoked spike')} reached {place}, "
            f"against {counts['control']:,} in control."
            for place, counts in arrived.items()
            if counts["dynamic"] != counts["control"]
        ]
        lines[1:1] = _pacemaker_findings(runs["dynamic"], runs["control"], probe)
    lines += [*_crowding_lines(result), *peak_places(runs.get("dynamic", {}))]
    if _clamp_rows(runs):  # which sets the potential, so no leak shift is in question
        return Findings([*lines, CLAMP_NOTE], table)
    shift = result["matching_leak_shift"].dropna("location")
    if probe in shift["location"]:
        most = shift[int(abs(shift).values.argmax())]
        moment = "stimulation" if summaries[next(iter(runs))]["pulse_count"] else "run"
        lines.append(
            f"At the end of the {moment}, the ion changes act like a leak shift of "
            f"{float(shift.sel(location=probe)):+.1f} mV at {probe}. The largest such shift is "
            f"{float(most):+.1f} mV, at {most['location'].item()}. A leak shift is a change in the "
            "leak's reversal potential."
        )
    elif runs["control"]["leak_conductance"].sel(location=probe) > 0:
        lines.append(
            "No leak shift can match the ion changes, which moved the potential the other way from "
            "what their reversals and the pump would give at rest."
        )
    else:
        lines.append(
            f"No leak shift can match the ion changes at {probe}, which has no plain leak."
        )
    return Findings(lines, table)


def _pacemaker_findings(dynamic: Any, control: Any, probe: str) -> list[str]:
    """How the rate and the shape of the last spikes differ from control's."""
    if not is_pacemaker(control):
        return []

    def last(run: Any, name: str) -> Floats:
        """Of its own complete spikes, without the first, which still shows how the run started."""
        waves = find_waves(run)
        wave = waves_at(run, waves, int(values(run, "location_site")[location_index(run, None)]))
        is_own = (wave >= 0) & waves.spontaneous[wave]
        is_own &= np.isfinite(spike_feature(run, "spike_half_width", None))
        return spike_feature(run, name, None)[is_own][1:][-REFERENCE_SPIKES:]

    runs = dynamic, control
    intervals = [own_intervals(find_waves(run))[-REFERENCE_SPIKES:] for run in runs]
    enough = [
        each.size and last(run, "spike_time").size
        for each, run in zip(intervals, runs, strict=True)
    ]
    if not all(enough):
        fewer = "with the ions moving" if enough[1] else "in this run"
        return [
            f"The cell is a pacemaker, but too few of its spikes reach {probe} {fewer} to compare."
        ]
    rate, usual = (1000 / each.mean() for each in intervals)
    (peak, usual_peak), (width, usual_width), (rise, usual_rise) = (
        [float(last(run, f"spike_{name}").mean()) for run in runs]
        for name in ("peak", "half_width", "max_dvdt")
    )
    return [
        f"The cell is a pacemaker. With the ions moving, its last unevoked spikes come at "
        f"{rate:.3g} Hz, against {usual:.3g} Hz in control ({rate / usual - 1:+.1%}).",
        f"At {probe} their peak differs from control's by {peak - usual_peak:+.1f} mV, their "
        f"half-width by {width / usual_width - 1:+.1%}, and their rate of rise by "
        f"{rise / usual_rise - 1:+.1%}.",
    ]


def _crowding_lines(result: Any) -> list[str]:
    if "critical_density" not in result:
        return []
    least, below, most, share, free = (
        float(result[name])
        for name in (
            *("critical_density", "critical_density_below", "densest_packing"),
            *("critical_share", "free_share"),
        )
    )
    lone, crowded = (result[f"{name}_regime"].item() for name in ("lone", "critical"))
    if math.isnan(least):
        return [
            f"No density of cells that fits changes the outcome of a lone cell, which is {lone}. "
            f"The most that fit are {math.floor(most):,} in each mm³, and they fill all of the "
            f"{free:.0%} of the tissue that is free."
        ]
    return [
        f"Critical density: {least:,.0f} cells in each mm³, all firing together, change the "
        f"outcome from {lone} to {crowded}; {below:,.0f} do not.",
        f"So many cells fit: they fill {100 * share:.2g}% of the tissue, and {free:.0%} is free.",
    ]


def _arrived(runs: dict[str, Any]) -> dict[str, dict[str, int]]:
    """For each place of arrival, how many evoked spikes reached it in each run."""
    counts: dict[str, dict[str, int]] = {}
    for label, run in runs.items():
        for arrival in arrivals(run, find_waves(run)):
            counts.setdefault(arrival.place, {})[label] = arrival.arrived
    return counts


def _clamp_rows(runs: dict[str, Any]) -> list[list[str]]:
    steps = [clamp_steps(run)[-1:] for run in runs.values()]
    if not any(last.size for last in steps):
        return []
    columns = [
        step_currents(run, last)[0] if last.size else [None] * len(CURRENTS)
        for run, last in zip(runs.values(), steps, strict=True)
    ]
    return [
        [f"current of the last clamp step, {words} (nA)", *(shown(c, "+.4g") for c in currents)]
        for words, *currents in zip(CURRENTS, *columns, strict=True)
    ]


def _what_the_ions_did(dynamic: dict[str, Any], control: dict[str, Any]) -> str:
    if outcome_name(dynamic) != outcome_name(control):
        return (
            f"Letting the ions move changes the outcome from {outcome_name(control)} to "
            f"{outcome_words(dynamic)}"
        )
    line = f"With the ions moving, the outcome is still {outcome_words(dynamic)}"
    if (count := dynamic["evoked_count"]) != control["evoked_count"]:
        line += (
            f" The stimulus evokes {counted(count, 'spike')}, against "
            f"{control['evoked_count']:,} in control."
        )
    if slowing := _other_slowing(dynamic, control, 0):
        line += f" The {slowing}."
    if dynamic["last_spike_peak"] is not None and control["last_spike_peak"] is not None:
        fall = control["last_spike_peak"] - dynamic["last_spike_peak"]
        if abs(fall) >= NOTABLE_PEAK:
            way = "lower" if fall > 0 else "higher"
            line += f" The last evoked spike peaks {abs(fall):.1f} mV {way} than in control."
    return line


def _other_slowing(s: dict[str, Any], usual: dict[str, Any], share: float) -> str:
    own, other = s.get("slowing"), usual.get("slowing")
    if own is None or other is None or abs(own - other) < max(NOTABLE_SLOWING, share * abs(other)):
        return ""
    return f"conduction time changes by {own:+.1f}% over the train, instead of {other:+.1f}%"


def _unprompted(summaries: dict[str, dict[str, Any]]) -> list[str]:
    lines = [f"Afterdischarge, {name}: {afterdischarge_words(s)}." for name, s in summaries.items()]
    if not any(s["afterdischarge_count"] for s in summaries.values()):
        lines = ["No run has an afterdischarge."]
    return lines + [
        f"Depolarization block, {name}: from {s['block_start']:.0f} ms at {s['block_site']}."
        for name, s in summaries.items()
        if s["block_site"]
    ]


def scenario_findings(result: Any) -> Findings:
    runs = each_run(result)
    summaries = {name: plain_summary(run) for name, run in runs.items()}
    table = [
        ["scenario", *runs],
        ["measured at", *(location_name(run, None) for run in runs.values())],
        *measure_rows(list(summaries.values()), list(MEASURES)),
        *_clamp_rows(runs),
        *tissue_rows(list(runs.values())),
    ]
    return Findings(difference_lines(result) + _unprompted(summaries), table)


def difference_lines(result: Any) -> list[str]:
    keys = differing_keys(result)
    lines = [f"The scenarios differ in {counted(len(keys), 'key')}."]
    if not keys:
        lines = ["The scenarios do not differ in any key."]
    lines += [
        f"{key}: {listed([f'{value} in {name}' for name, value in by_run.items()])}."
        for key, by_run in list(keys.items())[:MOST_KEYS_LISTED]
    ]
    if len(keys) > MOST_KEYS_LISTED:
        lines.append(f"The report lists the other {counted(len(keys) - MOST_KEYS_LISTED, 'key')}.")
    return lines


def differing_keys(result: Any) -> dict[str, dict[str, str]]:
    """Of a comparison of scenarios: for each dotted key, its value in each of them."""
    keys: dict[str, dict[str, str]] = json.loads(result.attrs.get("differing_keys", "{}"))
    return keys


def explanation_findings(result: Any) -> Findings:
    runs = each_run(result)
    summaries = {name: plain_summary(run) for name, run in runs.items()}
    whole = summaries["nothing"]
    table = [
        [
            *("with", "outcome", "evoked spikes", "afterdischarge spikes"),
            *(
                "depolarization (mV)",
                "its change (mV)",
                "final rate of rise",
                "slowing (%)",
                "frozen",
            ),
        ]
    ]
    lines = [
        f"With nothing frozen, the outcome is {outcome_words(whole)} "
        f"Afterdischarge: {afterdischarge_words(whole)}."
    ]
    for name, s in summaries.items():
        table.append(
            [
                frozen_words(name),
                outcome_name(s),
                str(s["evoked_count"]),
                str(s["afterdischarge_count"]),
                f"{s['depolarization']:+.2f}",
                f"{s['depolarization'] - whole['depolarization']:+.2f}",
                shown(s["final_amplitude"], ".3f"),
                shown(s.get("slowing"), "+.1f"),
                name,
            ]
        )
        if effect := _effect(s, whole):
            lines.append(f"With {frozen_words(name)}, {effect}.")
        rise, before = s.get("electrode_k_rise"), whole.get("electrode_k_rise")
        if rise is not None and before and abs(rise / before - 1) > NOTABLE_SHARE:
            lines.append(
                f"With {frozen_words(name)}, K at the first K electrode rises by {rise:.3g} mM, "
                f"not {before:.3g}."
            )
    if len(lines) == 1:
        lines.append("Freezing any one cause leaves the outcome and the spikes much as they are.")
    lines.append(
        f"The table is measured at {location_name(runs['nothing'], None)}. The depolarization is "
        "that between spikes at the end of stimulation. The final rate of rise is the greatest "
        "dV/dt of the last five spikes, divided by that of the first five. Slowing is how much "
        "longer the last spike took on its way than the first."
    )
    return Findings(lines, table)


def _effect(s: dict[str, Any], whole: dict[str, Any]) -> str:
    if s["regime"] != whole["regime"]:
        return f"the outcome is {outcome_name(s)}"
    count, before = s["afterdischarge_count"], whole["afterdischarge_count"]
    if abs(count - before) > NOTABLE_SHARE * before:
        return f"the afterdischarge has {counted(count, 'spike')}, not {before}"
    evoked, evoked_before = s["evoked_count"], whole["evoked_count"]
    if abs(evoked - evoked_before) > NOTABLE_COUNT * evoked_before:
        return f"the stimulus evokes {counted(evoked, 'spike')}, not {evoked_before:,}"
    arrived, arrived_before = s["arrived_count"], whole["arrived_count"]
    if abs(arrived - arrived_before) > NOTABLE_COUNT * arrived_before:
        return f"{arrived:,} of the evoked spikes arrive, not {arrived_before:,}"
    effects = [f"the {slowing}"] if (slowing := _other_slowing(s, whole, NOTABLE_SHARE)) else []
    if s["final_amplitude"] and whole["final_amplitude"] and not before:
        loss, loss_before = 1 - s["final_amplitude"], 1 - whole["final_amplitude"]
        if abs(loss - loss_before) > max(NOTABLE_SHARE * abs(loss_before), 0.01):
            loses = f"the spike loses {loss:.0%} of its rate of rise, not {loss_before:.0%}"
            effects.insert(0, loses)
    return "" if before else ", and ".join(effects)
