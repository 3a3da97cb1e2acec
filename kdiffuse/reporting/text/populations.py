"""What a result with many cells shows, population by population."""

from typing import Any

import numpy as np

from kdiffuse._util.errors import counted, listed
from kdiffuse.analysis.access import Result, each_run, plain_summary, sweep_dims, values
from kdiffuse.analysis.populations import MAIN_MEASURES, notable_changes
from kdiffuse.reporting.text.comparisons import difference_lines
from kdiffuse.reporting.text.sweeps import MOST_SWEEP_ROWS, axis_title, sweep_points
from kdiffuse.reporting.text.tissue import tissue_lines, tissue_rows
from kdiffuse.reporting.text.wave import wave_lines
from kdiffuse.reporting.text.wording import (
    MEASURES,
    Findings,
    failure_lines,
    frozen_words,
    measure_of,
    shown,
)
from kdiffuse.results.layout import POPULATION_SUMMARY, WAVE_SUMMARY

MOST_SHIFTS = 4  # cells whose matching leak shift is told
SYNCHRONY = (
    "Synchrony is the coherence of Wang & Buzsáki 1996: 1 if the cells that fire all do so in the "
    "same millisecond, and near 0 if they are independent."
)


def population_findings(result: Any) -> Findings:
    """Of several runs."""
    kind = result.attrs["kind"]
    if kind == "sweep":
        return _of_sweep(result)
    runs = each_run(result)
    if kind == "explain":
        return _of_explanation(runs)
    summaries = [plain_summary(run) for run in runs.values()]
    columns = dict.fromkeys(name for s in summaries for name in s if name.startswith(MAIN_MEASURES))
    table = [["", *runs]]
    of_ions = "peak_k_outside", "peak_na_inside", "electrode_k_rise", "space_change"
    for name in *columns, *of_ions, *WAVE_SUMMARY:
        words, form = measure_of(name)
        cells = [shown(s.get(name), form) for s in summaries]
        table += [[words, *cells]] * (set(cells) != {"-"})
    table += tissue_rows(list(runs.values()))
    lines = difference_lines(result) if kind == "scenarios" else _of_conditions(result, runs)
    return Findings([*lines, SYNCHRONY], table)


def population_run_findings(run: Result) -> Findings:
    names = values(run, "population").tolist()
    table = [["population", *names]]
    for name in POPULATION_SUMMARY:
        words, form = MEASURES[name]
        table.append([words, *(shown(value, form) for value in values(run, name).tolist())])
    hottest = values(run, "cell")[values(run, "cell_peak_k").argmax()]
    where = f", beside {hottest}" * bool(np.ptp(values(run, "cell_peak_k")) > 0.005)
    peaks = (
        f"K outside peaked at {float(run['peak_k_outside']):.2f} mM{where}, and Na inside at "
        f"{float(run['peak_na_inside']):.1f} mM."
    )
    lines = [_population_line(run, number) for number in range(len(names))]
    return Findings([*lines, peaks, *wave_lines(run), *tissue_lines(run), SYNCHRONY], table)


def _population_line(run: Result, number: int) -> str:
    name = values(run, "population")[number]
    own = values(run, "cell_population") == name
    rates, blocks = (values(run, f"cell_{each}")[own] for each in ("rate", "block_start"))
    line = f"Population {name}: {np.count_nonzero(rates):,} of {counted(rates.size, 'cell')} fired"
    if rates.any():
        line += f", and the mean rate of all was {rates.mean():.3g} Hz"
    if np.isfinite(synchrony := values(run, "population_synchrony")[number]):
        line += f", with a synchrony of {synchrony:.2f}"
    if blocked := int(np.isfinite(blocks).sum()):
        first = np.nanmin(blocks)
        return f"{line}. Depolarization block came in {blocked:,}, first at {first:,.0f} ms."
    return f"{line}. None went into depolarization block."


def _of_conditions(result: Any, runs: dict[str, Any]) -> list[str]:
    lines = []
    for label, words in ("dynamic", "With the ions moving"), ("fixed", "With the leak shift"):
        if label in runs and "control" in runs:
            if changes := notable_changes(runs["control"], runs[label]):
                lines.append(f"{words}, against control, {listed(changes)}.")
            elif label == "dynamic":
                lines.append(f"{words}, each population fires much as it does in control.")
    shifts = result["matching_leak_shift"].dropna("location").to_series()
    if firsts := {name.partition(":")[0]: name for name in reversed(shifts.index)}:
        each = [
            f"{shifts[name]:+.1f} mV at {name}" for name in shifts.index if name in firsts.values()
        ]
        lines.append(
            "A [[leak_shift]] depolarizes each cell that it names by a constant amount, whatever "
            "its neighbours do. When the stimulation ends, or the run if it has no pulses, the ion "
            f"changes act like a shift of {listed(each[:MOST_SHIFTS])}."
        )
    return lines


def _of_explanation(runs: dict[str, Any]) -> Findings:
    summaries = {label: plain_summary(run) for label, run in runs.items()}
    columns = [
        *(name for name in summaries["nothing"] if name.startswith(MAIN_MEASURES)),
        "peak_k_outside",
        *(["wave_speed"] if "wave_speed" in summaries["nothing"] else []),
    ]
    table = [["with", *(measure_of(name)[0] for name in columns), "frozen"]]
    lines = []
    for label, s in summaries.items():
        table.append(
            [frozen_words(label), *(shown(s[n], measure_of(n)[1]) for n in columns), label]
        )
        if changes := notable_changes(runs["nothing"], runs[label]):
            lines.append(f"With {frozen_words(label)}, {listed(changes)}.")
    unchanged = "Freezing any one cause leaves the firing of each population much as it is."
    return Findings([*(lines or [unchanged]), SYNCHRONY], table)


def _of_sweep(result: Any) -> Findings:
    dims, points = sweep_dims(result), sweep_points(result)
    lines = [f"{counted(len(points), 'point')}."]
    for name in result["population"].values.tolist():
        rate, _, block = (result[each].sel(population=name) for each in MAIN_MEASURES)
        lines.append(
            f"Population {name}: the mean rate is from {float(rate.min()):.3g} to "
            f"{float(rate.max()):.3g} Hz, and there are cells in block at "
            f"{counted(int((block > 0).sum()), 'point')}."
        )
    lines += [*failure_lines(result), SYNCHRONY]
    if len(points) > MOST_SWEEP_ROWS:
        return Findings(lines)
    columns = [*(name for name in points[0] if name.startswith(MAIN_MEASURES)), "peak_k_outside"]
    columns += ["wave_speed"] if "wave_speed" in result else []
    table = [[*(axis_title(result[dim]) for dim in dims), *(measure_of(n)[0] for n in columns)]]
    for point in points:
        keys = [shown(point[dim], "g" if isinstance(point[dim], float) else "") for dim in dims]
        table.append([*keys, *(shown(point[name], measure_of(name)[1]) for name in columns)])
    return Findings(lines, table)
