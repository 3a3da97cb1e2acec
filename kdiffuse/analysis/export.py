"""A result's summaries and spikes as CSV."""

import csv
import io
from pathlib import Path
from typing import Any

import pandas as pd

from kdiffuse.analysis.access import each_run
from kdiffuse.analysis.findings import plain_summary, sweep_points
from kdiffuse.analysis.spikes import follow_spikes, spike_table
from kdiffuse.files.atomic import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export_tables(result: Any, stem: Path) -> list[Path]:
    """Write STEM-summary.csv and, but for a sweep, STEM-spikes.csv and STEM-propagation.csv."""
    if result.attrs["kind"] == "sweep":
        tables = {"summary": pd.DataFrame(sweep_points(result))}
    else:
        runs = each_run(result)
        label = {"compare": "condition", "explain": "frozen"}.get(result.attrs["kind"])
        makers = {
            "summary": lambda run: pd.DataFrame([plain_summary(run)]),
            "spikes": spike_table,
            "propagation": follow_spikes,
        }
        tables = {}
        for name, make in makers.items():
            table = pd.concat({key: make(run) for key, run in runs.items()}, names=[label, None])
            tables[name] = table.reset_index(level=0, drop=label is None)
    paths = []
    for name, table in tables.items():
        units = {c: result[c].attrs["units"] for c in table if name == "summary" and c in result}
        table = table.rename(columns={c: f"{c} ({u})" for c, u in units.items() if u != "1"})
        paths.append(stem.with_name(f"{stem.name}-{name}.csv"))
        write_text(paths[-1], _csv(table))
    return paths


def _csv(table: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_cell(name.replace("µ", "u")) for name in table)
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would take such text for a formula.
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else value
