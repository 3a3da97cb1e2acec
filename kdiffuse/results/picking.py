"""Puts a run that was picked out with xarray back into the shape in which it was made."""

from typing import Any

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.io.stored import own_attributes
from kdiffuse.results.layout import OPTIONAL_TRACES, VARIABLES
from kdiffuse.results.upgrading import upgrade

# Joining runs pads the shorter ones. For each dimension, a variable that only padding leaves NaN.
_NEVER_MISSING = {
    "location": "distance",
    "cell": "cell_rate",
    "population": "population_rate",
    "site": "site_parent",
    "pulse": "stimulus_time",
    "segment": "segment_parent",
    "paired_spike": "paired_time",
    "snapshot": "pulse_response",
    "state_name": "final_state",
    "lag": "pulse_response",
    "gate_name": "gate",
    "electrode": "electrode_potential",
    "component": "membrane_current",
    "k_electrode": "electrode_k",
    "fiber": "fiber_count",
    "ring": "ring_outer_radius",
    "slice": "slice_length",
    "tissue_time": "tissue_concentration",
}


def has_populations(result: Any) -> bool:
    """Whether it is of many placed cells, and so has no one cell's regime, sites or counts."""
    return "population_rate" in result


def is_all_neuropil(result: Any) -> bool:
    """Whether the neuropil was its only cell, so that it has no spikes to tell of."""
    return (
        "wave_speed" in result
        and "segment_kind" in result
        and bool(np.all(np.asarray(result["segment_kind"]) == "neuropil"))
    )


def one_run(result: Any) -> Any:
    """The run without the padding of a join, and with `location` as a dimension.

    A plain mapping of arrays, or a dataset of several runs, is returned as it is.
    """
    if not hasattr(result, "dims") or "simulated_time" not in result or run_dims(result):
        return result
    run = _with_location(result.copy())
    run.attrs = own_attributes(result)
    for dim, name in _NEVER_MISSING.items():
        if name in run and dim in run[name].dims and run[name].dtype.kind == "f":
            run = _without_padding(run, dim, name)
    run = run.drop_dims(
        [
            dim
            for dim in ("k_electrode", "fiber", "ring", "cell", "population")
            if run.sizes.get(dim) == 0
        ]
    )
    if "site_index" in run and "site" in run.dims:
        run = run.isel(site=np.argsort(run["site_index"].values))
    for dim, name in ("site", "site_index"), ("pulse", "pulse"), ("spike", "spike"):
        if name in run.variables and dim in run.dims:
            _check_whole(run, dim, name)
    run = _as_stored(_at_own_times(run))
    upgrade(run)
    return run


def run_dims(result: Any) -> tuple[Any, ...]:
    """Those along which a result has several runs."""
    return tuple(getattr(result.get("peak_k_outside"), "dims", ()))


def _with_location(run: Any) -> Any:
    if "location" not in run.coords or "location" in run.dims:
        return run
    label = run["location"].values[None]
    widened = {
        name: variable.set_dims(("location", *variable.dims))
        for name, variable in run.variables.items()
        if name != "location" and name in VARIABLES and "location" in VARIABLES[name].dims
    }
    ordered = {
        name: variable.transpose(*VARIABLES[name].dims, ..., missing_dims="ignore")
        for name, variable in widened.items()
    }
    whole = run.drop_vars(["location", *ordered]).assign(ordered).assign_coords(location=label)
    return whole.set_coords([name for name in ordered if name in run.coords])


def _without_padding(run: Any, dim: str, name: str) -> Any:
    marker = run[name]
    if "time" in marker.dims:
        marker = marker.isel(time=slice(0, 1))
    present = marker.notnull().any([other for other in marker.dims if other != dim]).values
    return run if present.all() else run.isel({dim: np.flatnonzero(present)})


def _check_whole(run: Any, dim: str, name: str) -> None:
    """Other variables point at sites and pulses by position, so none may be left out."""
    if (run[name].values != np.arange(run.sizes[dim])).any():
        raise InputError(
            f"Part of this result was picked along '{dim}'. Give the whole run, and pick from "
            "what comes back."
        )


def _at_own_times(run: Any) -> Any:
    """Without the samples that only the other runs had. A long file is read only if it has any."""
    if "v" not in run or run["v"].dims != ("time", "location") or run.sizes["time"] < 2:
        return run
    gaps, v = np.diff(run["time"].values), run["v"][:, 0]
    if np.allclose(gaps, gaps[0]) and v[1].notnull() and v[-1].notnull():
        return run
    return run.isel(time=np.flatnonzero(v.notnull().values))


def _as_stored(run: Any) -> Any:
    """Whole numbers become so again, and what only the other runs recorded is dropped."""
    for name, variable in list(run.variables.items()):
        if name not in VARIABLES or variable.dtype.kind != "f" or name in run.dims:
            continue
        if VARIABLES[name].dtype.startswith("i"):
            run = run.assign({name: variable.fillna(-1).astype(VARIABLES[name].dtype)})
        elif name in OPTIONAL_TRACES and variable[:2].isnull().all():
            run = run.drop_vars(name)
    return run
