"""What a run shows of its groups of fibers, its K electrodes and its swelling."""

import math
import tomllib
from collections.abc import Mapping
from typing import Any

from kdiffuse._util.errors import counted
from kdiffuse.analysis.access import Result, plain_number, values
from kdiffuse.reporting.text.nerve import group_rows, is_listed_by_group, nerve_lines
from kdiffuse.reporting.text.wording import MEASURES, outcome_name, shown
from kdiffuse.results.layout import FIBER_SUMMARY, TISSUE
from kdiffuse.scenario.tissue_tables import Tissue

LEAST_CHANGE = 1e-3  # mM, or % of a volume


def fiber_rows(run: Result) -> list[list[str]]:
    """A row for each measurement, with a column for each group."""
    if "fiber_count" not in run:
        return []
    if is_listed_by_group(run):
        return group_rows(run)
    rows = [["group", *values(run, "fiber").tolist()]]
    rows.append(["fibers", *(f"{count:,}" for count in values(run, "fiber_count"))])
    for name in FIBER_SUMMARY:
        words, form = MEASURES[name.removeprefix("fiber_")]
        cells = [shown(plain_number(value), form) for value in values(run, name).tolist()]
        if name == "fiber_regime":
            cells = _group_outcomes(run)
        rows += [[words, *cells]] * (set(cells) != {"-"})
    return rows


def tissue_rows(runs: list[Result]) -> list[list[str]]:
    """For runs side by side: rows for the groups and K electrodes after the first."""
    cells = [_measures(run) for run in runs]
    return [
        [words, *(own.get(words, "-") for own in cells)]
        for words in dict.fromkeys(w for own in cells for w in own)
    ]


def _measures(run: Result) -> dict[str, str]:
    found: dict[str, str] = {}
    (_, *names), *rows = group_rows(run) if is_listed_by_group(run) else [[""]]
    for words, *cells in rows[3:]:  # after those that say what the groups are
        found |= {f"group {name}: {words}": cell for name, cell in zip(names, cells, strict=True)}
    for name, regime, ectopic in _other_groups(run):
        found |= {f"group {name}: outcome": regime, f"group {name}: ectopic spikes": f"{ectopic}"}
    for name, k in list(_readings(run).items())[1:]:
        found[f"rise of K at the K electrode '{name}' (mM)"] = f"{k['amplitude']:.3g}"
        for measure in "baseline", "decay_time", "undershoot":
            words, form = MEASURES[f"electrode_k_{measure}"]
            found[words.replace(":", f" '{name}':")] = shown(k.get(measure), form)
    return found


def group_lines(run: Result) -> list[str]:
    """For when there is no room for the table of groups."""
    return [
        f"In the group {name}, the outcome is {regime}, with {counted(ectopic, 'ectopic spike')}."
        for name, regime, ectopic in _other_groups(run)
    ]


def space_lines(attributes: Mapping[Any, Any]) -> list[str]:
    """Where a cell in open tissue lay, as its K depends most on that."""
    stored = tomllib.loads(attributes.get("scenario", ""))
    if "tissue" not in stored or stored["ions"]["mode"] == "fixed":
        return []
    if (tissue := Tissue.model_validate(stored["tissue"])).bundle_radius:
        return []
    if tissue.size:
        return [f"The cell lay {tissue.place}."]
    if tissue.cell_density:
        return [f"The cell was one of {tissue.cell_density:,.10g} in each mm³, {tissue.place}."]
    return [f"The cell lay alone, {tissue.place}. tissue.cell_density adds others like it."]


def tissue_lines(run: Result) -> list[str]:
    end = float(run["simulated_time"])
    lines = nerve_lines(run) + [_k_line(name, k, end) for name, k in _readings(run).items()]
    if abs(change := float(run.get("space_change", 0))) >= LEAST_CHANGE:
        verb = "shrank" if change < 0 else "widened"
        cells = "the cells" if "x" in run else "the fiber"
        lines.append(f"The space outside {cells} {verb} by up to {abs(change):.3g}%.")
    return lines


def _other_groups(run: Result) -> list[tuple[str, str, int]]:
    if "fiber_count" not in run or is_listed_by_group(run):
        return []
    names, ectopic = (values(run, name).tolist() for name in ("fiber", "fiber_ectopic_count"))
    return list(zip(names, _group_outcomes(run), ectopic, strict=True))[1:]


def _group_outcomes(run: Result) -> list[str]:
    columns = {name.removeprefix("fiber_"): values(run, name) for name in FIBER_SUMMARY}
    return [
        outcome_name({name: column[group] for name, column in columns.items()})
        for group in range(values(run, "fiber").size)
    ]


def _readings(run: Result) -> dict[str, dict[str, float]]:
    """Each K electrode's measures, without "electrode_k_"."""
    if "electrode_k_peak" not in run:
        return {}
    names = [name for name in TISSUE if name.startswith("electrode_k_") and name in run]
    columns = {name.removeprefix("electrode_k_"): values(run, name) for name in names}
    return {
        electrode: {name: float(column[number]) for name, column in columns.items()}
        for number, electrode in enumerate(values(run, "k_electrode").tolist())
    }


def _k_line(name: str, k: dict[str, float], end: float) -> str:
    """`end` is the time simulated."""
    baseline, rise, undershoot = k["baseline"], k["amplitude"], k.get("undershoot", 0)
    line = f"At the K electrode '{name}', K "
    if rise < LEAST_CHANGE:
        line += f"did not rise by {LEAST_CHANGE:g} mM from a baseline of {baseline:.3f} mM."
    else:
        line += f"rose by {rise:.3g} mM from a baseline of {baseline:.3f} mM, to "
        line += f"{baseline + rise:.3f} mM at {k['amplitude_time']:,.0f} ms"
        if k["amplitude_time"] >= end - 1e-6:
            line += ", and was still rising when the run ended."
        elif math.isfinite(k.get("decay_time", math.nan)):
            line += f". After the stimulus it decayed to 1/e in {k['decay_time']:,.0f} ms."
        else:
            line += "."
    if undershoot <= -LEAST_CHANGE:
        verb = "fell below that" if rise < LEAST_CHANGE else "then undershot the baseline"
        line += f" It {verb} by {-undershoot:.3g} mM"
        is_falling = k["trough_time"] >= end - 1e-6
        line += ", and was still falling when the run ended." if is_falling else "."
    if abs(drift := baseline - k["start"]) >= LEAST_CHANGE:
        verb = "risen" if drift > 0 else "fallen"
        line += f" Before the stimulus it had {verb} by {abs(drift):.3g} mM."
    # An extreme that came before the greatest rise is in none of those.
    if k["peak"] - max(k["start"], baseline + rise) >= LEAST_CHANGE:
        line += f" Its highest was {k['peak']:.3f} mM, at {k['peak_time']:,.0f} ms."
    if min(k["start"], baseline + undershoot) - k.get("trough", math.inf) >= LEAST_CHANGE:
        line += f" It fell as low as {k['trough']:.3f} mM, at {k['trough_time']:,.0f} ms."
    return line
