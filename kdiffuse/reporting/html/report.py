"""One self-contained HTML page for a result. It is made from what is stored, and runs nothing."""

import itertools
import os
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from plotly.offline import get_plotlyjs

from kdiffuse.analysis.access import each_run, location_segments, values
from kdiffuse.io.outputs import check_output, source_files, write_text
from kdiffuse.reporting.figures.drawing import has_moving_ions, planned_drawing, stored_drawing
from kdiffuse.reporting.html.panels import shown_panels
from kdiffuse.reporting.html.shape import shape_chart
from kdiffuse.reporting.text.comparisons import differing_keys
from kdiffuse.reporting.text.meanings import meanings
from kdiffuse.reporting.text.methods import cited, methods_paragraph, parameter_rows
from kdiffuse.reporting.text.runs import findings
from kdiffuse.results.datasets import RUN_KINDS, as_result
from kdiffuse.results.picking import has_populations
from kdiffuse.scenario.keys import CALIBRATED
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.schema import Scenario

LONGEST_LISTING = 20_000  # characters of the scenario


def report(result: xr.Dataset | str | os.PathLike[str], output: str | os.PathLike[str]) -> Path:
    """Write one HTML page about a result, which works offline.

    The page has the findings, charts that zoom, the ion budget and a methods paragraph.

    Args:
        result: Any result, or the path of a stored one.
        output: The HTML file to write.

    Returns:
        The path of the page.

    Examples:
        >>> kdiffuse.report(result, "train.html").name
        'train.html'
    """
    dataset = as_result(result)
    check_output(Path(output), source_files(result))
    # A part is one scenario, with the runs made of it. Its key ends the headings about it.
    parts = {"": dataset}
    if "scenarios" in dataset.attrs:
        parts = {f", {label}": run for label, run in each_run(dataset).items()}
    scenarios = {of: load_scenario(part) for of, part in parts.items()}
    keys = differing_keys(dataset)
    rows = [[key, *by_run.values()] for key, by_run in keys.items()]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html").render(
        attributes=dataset.attrs,
        description=" ".join(dict.fromkeys(s.description for s in scenarios.values())),
        findings=findings(dataset),
        differences=[["key", *next(iter(keys.values()))], *rows] if keys else None,
        meanings=meanings(dataset),
        cells={of: _cell_chart(part, scenarios[of]) for of, part in parts.items()},
        panels=shown_panels(dataset),
        budgets=[
            {"of": of} | found
            for of, part in parts.items()
            if (found := _budget(part, scenarios[of]))
        ],
        methods=[{"of": of} | _methods(part, scenarios[of]) for of, part in parts.items()],
        longest_listing=LONGEST_LISTING,
        next_number=itertools.count().__next__,  # as random ids would make every page differ
        plotly=get_plotlyjs(),
    )
    write_text(Path(output), page)
    return Path(output)


def _runs(result: xr.Dataset) -> dict[str, Any]:
    return each_run(result) if result.attrs["kind"] in RUN_KINDS else {}


def _cell_chart(result: xr.Dataset, scenario: Scenario) -> Any:
    run: Any = next(iter(_runs(result).values()), {})
    if has_populations(result):  # the panel `cells` shows them
        return None
    recorded = values(run, "location").tolist() if run else []
    if drawing := stored_drawing(run):
        found: Any = drawing, dict(zip(recorded, location_segments(run), strict=True))
    else:
        found = planned_drawing(scenario, recorded)
    return shape_chart(*found) if found and found[0].x.size > 1 else None  # a point has no shape


def _budget(result: xr.Dataset, scenario: Scenario) -> dict[str, Any] | None:
    """The books at the end of the first run that has dynamic ions."""
    run = next(filter(has_moving_ions, _runs(result).values()), None)
    if run is None:
        return None
    end = run[["budget", "budget_residual", "atp"]].isel(time=-1).load()
    rows = [["ion", "compartment", *run["process"].values, "left unaccounted for"]]
    for ion in run["ion"].values:
        for compartment in run["compartment"].values:
            pool = end.sel(ion=ion, compartment=compartment)
            amounts = [f"{a:+,.1f}" if a else "0" for a in np.nan_to_num(pool["budget"].values)]
            rows.append([ion, compartment, *amounts, f"{float(pool['budget_residual']):.0e}"])
    fibers = sum(group.count for group in scenario.fiber) or run.sizes.get("cell", 1)
    kind = "fibers" if scenario.fiber else "cells"
    whole = "all the neuropil" if scenario.is_all_neuropil else "the whole cell"
    whole = f"all {fibers:,} {kind} together" if fibers > 1 else whole
    return {
        "rows": rows,
        "whole": f"the whole box, with {whole} in it" if scenario.box else whole,
        "one": "one fiber" if fibers > 1 else "the cell",
        "atp": float(end["atp"].sum()),
        "each": float(run.get("atp_per_spike", np.nan)),
        "cost": float(run.get("atp_cost_per_spike", np.nan)),
    }


def _methods(result: xr.Dataset, scenario: Scenario) -> dict[str, Any]:
    paragraph, rows = methods_paragraph(scenario, result), parameter_rows(scenario)
    return {
        "paragraph": paragraph,
        "references": cited(paragraph),
        "parameters": rows,
        "calibrated": [row for row in rows if row[2].startswith(CALIBRATED)],
        "listing": result.attrs["scenario"],
    }
