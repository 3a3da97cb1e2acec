"""One self-contained HTML page for a result."""

import os
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from plotly.offline import get_plotlyjs

from kdiffuse.analysis.access import each_run
from kdiffuse.analysis.findings import findings
from kdiffuse.cells.mesh import make_mesh
from kdiffuse.figures.interactive import cell_chart, regime_charts, trace_chart
from kdiffuse.figures.methods import cited, methods_paragraph, parameter_rows
from kdiffuse.files.atomic import write_text
from kdiffuse.model.cell import cell_shape
from kdiffuse.results.datasets import as_result
from kdiffuse.scenario.loading import load_scenario

LONGEST_LISTING = 20_000  # characters of the scenario


def report(result: xr.Dataset | str | os.PathLike[str], output: str | os.PathLike[str]) -> Path:
    """Write the page, which works offline, and return its path."""
    dataset = as_result(result)
    scenario = load_scenario(dataset)
    mesh = make_mesh(cell_shape(scenario)[0], scenario.run.max_segment_length)
    is_sweep = dataset.attrs["kind"] == "sweep"
    recorded = [] if is_sweep else dataset["location"].values.tolist()
    methods = methods_paragraph(scenario, dataset.attrs)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html").render(
        attributes=dataset.attrs,
        description=scenario.description,
        findings=findings(dataset),
        is_sweep=is_sweep,
        cell=cell_chart(mesh, recorded),
        charts=regime_charts(dataset) if is_sweep else [trace_chart(dataset)],
        budget=None if is_sweep else _budget(dataset),
        methods=methods,
        references=cited(methods),
        parameters=parameter_rows(scenario),
        longest_listing=LONGEST_LISTING,
        plotly=get_plotlyjs(),
    )
    write_text(Path(output), page)
    return Path(output)


def _budget(result: xr.Dataset) -> dict[str, Any] | None:
    """The books at the end of the first run that has dynamic ions."""
    for run in each_run(result).values():
        end = run.isel(time=-1)
        if np.isfinite(end["budget"]).all():
            rows = [["ion", "compartment", *run["process"].values, "residual"]]
            for ion in run["ion"].values:
                for compartment in run["compartment"].values:
                    pool = end.sel(ion=ion, compartment=compartment)
                    amounts = [f"{a:+,.1f}" if a else "0" for a in pool["budget"].values]
                    rows.append(
                        [ion, compartment, *amounts, f"{float(pool['budget_residual']):.0e}"]
                    )
            names = {"atp": "atp_used", "each": "atp_per_spike", "cost": "atp_cost_per_spike"}
            return {"rows": rows} | {key: float(run[name]) for key, name in names.items()}
    return None
