"""What a result shows, in words and in a table."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from kdiffuse._util.errors import counted, listed
from kdiffuse.analysis.access import Result, plain_summary, values
from kdiffuse.analysis.clamp import CLAMP_NOTE, CURRENTS, clamp_steps, clamped_sites, step_currents
from kdiffuse.analysis.propagation import find_waves
from kdiffuse.analysis.summary import arrivals, conduction_times, reflections
from kdiffuse.reporting.text.tissue import fiber_rows, group_lines, space_lines, tissue_lines
from kdiffuse.reporting.text.wave import neuropil_findings, neuropil_lines, wave_lines
from kdiffuse.reporting.text.wording import (
    Findings,
    afterdischarge_words,
    outcome_words,
    peak_places,
    probe_name,
    shown,
)
from kdiffuse.results.picking import has_populations, is_all_neuropil

MOST_STEPS = 20  # of a voltage clamp, in the table

# For each kind of result but a run: a module beside this one, and its function.
_OF_KIND = {
    "compare": ("comparisons", "condition_findings"),
    "scenarios": ("comparisons", "scenario_findings"),
    "explain": ("comparisons", "explanation_findings"),
    "sweep": ("sweeps", "sweep_findings"),
    "threshold": ("sweeps", "excitation_findings"),
    "recruit": ("recruitment", "recruitment_findings"),
    "excitability": ("excitability", "excitability_findings"),
    "fit": ("fits", "fit_findings"),
    "ensemble": ("ensembles", "ensemble_findings"),
}


def findings(result: Any) -> Findings:
    """Of a dataset of any kind."""
    if result.attrs["kind"] == "run":
        return run_findings(result, result.attrs)
    if is_all_neuropil(result):
        return _with_notes(neuropil_findings(result), result.attrs)
    module, function = _OF_KIND[result.attrs["kind"]]
    if has_populations(result) and result.attrs["kind"] != "ensemble":
        module, function = "populations", "population_findings"
    found = getattr(import_module(f"kdiffuse.reporting.text.{module}"), function)(result)
    return _with_notes(found, result.attrs)


def run_findings(run: Result, attributes: Mapping[Any, Any]) -> Findings:
    if is_all_neuropil(run):
        return _with_notes(Findings(neuropil_lines(run)), attributes)
    if has_populations(run):
        from kdiffuse.reporting.text.populations import population_run_findings

        return _with_notes(population_run_findings(run), attributes)
    s = plain_summary(run)
    group = f" in the group {values(run, 'fiber')[0]}" if "fiber_count" in run else ""
    lines = [
        f"Outcome{group}: {outcome_words(s)}",
        *_responses(run, s),
        *_own_firing(run, s),
        f"Afterdischarge: {afterdischarge_words(s)}.",
    ]
    if during := s["ectopic_count"] - s["afterdischarge_count"]:
        lines.append(f"{counted(during, 'ectopic spike')} started before the stimulation ended.")
    if s["block_site"]:
        lines.append(f"Depolarization block from {s['block_start']:.0f} ms at {s['block_site']}.")
    if s.get("conduction_velocity") is not None:
        lines.append(f"The first spike travelled at {s['conduction_velocity']:.3g} m/s.")
        if abs(slowing := s["slowing"] or 0) >= 0.1:
            change = f"{abs(slowing):.1f}% {'longer' if slowing > 0 else 'less'}"
            lines[-1] += f" The {_last_timed(run)} took {change} over the same stretch."
    if s["final_amplitude"] is not None:
        lines.append(
            f"At {probe_name(run)}, the last five spikes rose {s['final_amplitude']:.0%} "
            "as fast as the first five."
        )
    lines.append(
        f"K outside peaked at {s['peak_k_outside']:.2f} mM, and Na inside at "
        f"{s['peak_na_inside']:.1f} mM."
    )
    lines += [*peak_places(run), *wave_lines(run), *tissue_lines(run), *space_lines(attributes)]
    if table := _clamp_table(run):
        lines += [*group_lines(run), CLAMP_NOTE]
    if table := table or fiber_rows(run):  # there is room for one table
        lines += [
            f"{arrived} of the evoked spikes reached {place}."
            for place, arrived, *_ in _arrival_table(run)[2:]
        ]
    return _with_notes(Findings(lines, table or _arrival_table(run)), attributes)


def _last_timed(run: Result) -> str:
    waves = find_waves(run)
    arrived = waves.evoked & np.isfinite(waves.arrival[:, int(values(run, "probe_site"))])
    last = np.flatnonzero(np.isfinite(conduction_times(run, waves)[1]))[-1:]
    if not last.size or last[0] == np.flatnonzero(arrived)[-1]:
        return "last"
    return f"last that could be timed, at {waves.start[last[0]]:,.0f} ms,"


def _arrival_table(run: Result) -> list[list[str]]:
    if values(run, "site_arrival").max() < 1:
        return []
    header = ["place of arrival", "evoked spikes that arrived", "failed on the way"]
    header += ["ectopic spikes", "travel time, first (ms)", "last (ms)"]
    return [header] + [
        [place, *(f"{count:,}" for count in counts), shown(first, ".2f"), shown(last, ".2f")]
        for place, *counts, first, last in arrivals(run, find_waves(run))
    ]


def _clamp_table(run: Result) -> list[list[str]]:
    steps = clamp_steps(run)
    if not steps.size or "clamp_lowest" not in run:
        return []
    chosen = np.unique(np.linspace(0, steps.size - 1, MOST_STEPS).round().astype(int))
    rows = [
        [str(number + 1), *(shown(current, "+.4g") for current in currents)]
        for number, currents in zip(chosen, step_currents(run, steps[chosen]), strict=True)
    ]
    return [["clamp step", *(f"{words} (nA)" for words in CURRENTS)], *rows]


def _responses(run: Result, s: dict[str, Any]) -> list[str]:
    steps = clamp_steps(run).size
    counts = {"pulse": s["pulse_count"] - steps, "voltage-clamp step": steps}
    if "synaptic_count" in run:
        counts["synaptic event"] = int(values(run, "synaptic_count"))
    if max(counts.values()) <= 0:
        return ["No pulses were given."]
    given = listed([counted(count, noun) for noun, count in counts.items() if count > 0])
    if not s["evoked_count"]:
        return [f"{given} evoked no spike."]
    line = f"{given} evoked {counted(s['evoked_count'], 'spike')}; "
    if values(run, "probe_site") in clamped_sites(run):
        line = line.removesuffix("; ") + ", in membrane that the clamp does not hold."
    else:
        line += f"{s['arrived_count']:,} reached {probe_name(run)}."
    if turned := reflections(find_waves(run)):
        line += f" {turned:,} of the evoked spikes were reflections of an earlier spike."
    if s["initiation_failures"]:
        line += f" {counted(s['initiation_failures'], 'pulse')} evoked no spike."
    if s["propagation_failures"] and not s.get("spontaneous_count"):
        line += f" {counted(s['propagation_failures'], 'spike')} failed on the way."
    return [line]


def _own_firing(run: Result, s: dict[str, Any]) -> list[str]:
    if not (count := s.get("spontaneous_count")):
        return []
    rate = f", at {s['spontaneous_rate']:.1f} Hz" if s["spontaneous_rate"] else ""
    line = f"The cell fired {counted(count, 'spike')} by itself{rate}."
    if failed := s["propagation_failures"]:
        line += f" Of all its spikes, {failed:,} failed on the way to {probe_name(run)}."
    return [line]


def _with_notes(found: Findings, attributes: Mapping[Any, Any]) -> Findings:
    lines = list(found.lines)
    if attributes.get("completion") == "partial":
        lines.append("This run stopped early, so the result is partial.")
    for name in "comment", "check":
        lines += attributes.get(name, "").splitlines()
    cautions = [*found.cautions, *attributes.get("cautions", "").splitlines()]
    return Findings(lines, found.table, cautions)
