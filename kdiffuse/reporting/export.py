"""A result's summaries and spikes as CSV."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kdiffuse.analysis.access import each_run, named_columns, plain_number, plain_summary, values
from kdiffuse.analysis.compound import table_of_run
from kdiffuse.analysis.spikes import follow_spikes, spike_table
from kdiffuse.io.csv import csv_text
from kdiffuse.io.outputs import check_output, source_files, write_text
from kdiffuse.io.units import unit_of
from kdiffuse.reporting.text.sweeps import sweep_points
from kdiffuse.results.layout import FIBER_SUMMARY, OF_EACH_FIBER
from kdiffuse.results.picking import has_populations, is_all_neuropil, run_dims


def export_tables(result: Any, stem: Path) -> list[Path]:
    """Write STEM-summary.csv, and the other tables that this kind of result has."""
    if result.attrs["kind"] in ("sweep", "threshold"):
        tables = {"summary": pd.DataFrame(sweep_points(result))}
    elif result.attrs["kind"] in _TABLES:
        tables = estimate_tables(result)
    else:
        runs = each_run(result)
        label = next(iter(run_dims(result)), None)
        makers = {
            "summary": lambda run: pd.DataFrame([plain_summary(run)]),
            "spikes": spike_table,
            "propagation": follow_spikes,
        }
        if has_populations(result):
            makers = {"summary": makers["summary"], "cells": _cell_table, "spikes": _cell_spikes}
        if is_all_neuropil(result):
            makers = {"summary": makers["summary"]}
        if "cap_area" in result:
            makers["compound"] = table_of_run
        if "fiber" in result.dims:
            makers["fibers"] = _fiber_table
        if "k_electrode" in result.dims:
            makers["k-electrodes"] = _k_table
        tables = {}
        for name, make in makers.items():
            table = pd.concat({key: make(run) for key, run in runs.items()}, names=[label, None])
            tables[name] = table.reset_index(level=0, drop=label is None)
    paths = []
    for name, table in tables.items():
        has_units = name == "summary" or result.attrs["kind"] == "recruit"
        of = {c: str(c).partition(".")[0] for c in table if has_units}  # as in named_columns
        units = {c: unit_of(result[of[c]]) for c in of if of[c] in result}
        table = table.rename(columns={c: f"{c} ({u})" for c, u in units.items() if u})
        paths.append(stem.with_name(f"{stem.name}-{name}.csv"))
        check_output(paths[-1], source_files(result))
        write_text(paths[-1], csv_text(table))
    return paths


def _cell_table(run: Any) -> pd.DataFrame:
    position = dict(zip(("x_um", "y_um", "z_um"), values(run, "cell_position").T, strict=True))
    names = {"rate_hz": "rate", "block_start_ms": "block_start", "peak_k_mM": "peak_k"}
    labels = {"cell": values(run, "cell"), "population": values(run, "cell_population")}
    return pd.DataFrame(labels | position | {c: values(run, f"cell_{n}") for c, n in names.items()})


def _cell_spikes(run: Any) -> pd.DataFrame:
    times = values(run, "cell_spike_time")
    cell, spike = np.nonzero(np.isfinite(times))
    labels = {"cell": values(run, "cell")[cell], "population": values(run, "cell_population")[cell]}
    return pd.DataFrame(labels | {"spike": spike + 1, "time_ms": times[cell, spike]})


def _fiber_table(run: Any) -> pd.DataFrame:
    names = [name for name in ("fiber", "fiber_count", *FIBER_SUMMARY) if name in run]
    titles = {name: name for name in names}
    for name in filter(run.__contains__, OF_EACH_FIBER):
        titles[name] = f"{name} ({unit})" if (unit := unit_of(run[name])) else name
    return pd.DataFrame({title: run[name].values for name, title in titles.items()})


def _k_table(run: Any) -> pd.DataFrame:
    if "electrode_k" not in run:
        return pd.DataFrame()
    readings = run["electrode_k"].to_pandas().add_suffix(" (mM)")
    return readings.rename_axis(index="time_ms", columns=None).reset_index()


_TABLES = {
    "fit": {
        "parameters": ["parameter"],
        "combinations": ["combination"],
        "targets": ["target"],
        "summary": ["protocol"],
        "spikes": ["data_spike"],
    },
    "recruit": {
        "summary": ["fiber"],
        "curve": ["amplitude"],
        "curve-by-group": ["amplitude", "group"],
    },
    "excitability": {
        "summary": ["bath_k"],
        "strength-duration": ["bath_k", "width"],
        "recovery-cycle": ["bath_k", "interval"],
        "electrotonus": ["bath_k", "polarizing", "delay"],
        "current-threshold": ["bath_k", "conditioning"],
    },
    "ensemble": {
        "shares": ["outcome"],
        "sensitivity": ["measure", "parameter"],
        "summary": ["sample"],
    },
}


def estimate_tables(result: Any) -> dict[str, Any]:
    """A DataFrame for each group of variables that have the same dimensions."""
    tables = {}
    result = result.assign({n: c.reset_coords(drop=True) for n, c in named_columns(result).items()})
    for table, dims in _TABLES[result.attrs["kind"]].items():
        if names := [name for name in result if list(result[name].dims) == dims]:
            tables[table] = result[names].to_dataframe(dims).reset_index()
    return tables


def records(table: Any) -> list[dict[str, Any]]:
    return [{k: plain_number(v) for k, v in row.items()} for row in table.to_dict("records")]
