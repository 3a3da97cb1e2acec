"""Puts runs side by side: by position if they share their axes, and by label if they do not."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from kdiffuse.engine.messages import Arrays
from kdiffuse.results.layout import VARIABLES

_COMMON = (
    "Conventions",
    "history",
    "source",
    "format_version",
    "completion",
    "kdiffuse_version",
    "neuron_version",
    "engine",
)


def stack(arrays: list[np.ndarray]) -> np.ndarray:
    """Arrays along a new first axis, with the shorter ones padded with NaN."""
    shape = tuple(map(max, zip(*(array.shape for array in arrays), strict=True)))
    if all(array.shape == shape for array in arrays):
        return np.stack(arrays)
    stacked = np.full((len(arrays), *shape), np.nan, arrays[0].dtype)
    for row, array in zip(stacked, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stacked


def join_arrays(runs: list[Arrays], names: Iterable[str], shape: tuple[int, ...]) -> Arrays:
    """Those variables along leading axes of this shape. What a run lacks is NaN, -1 or empty."""
    variables = {}
    for name in names:
        described = VARIABLES[name]
        empty = {"U": "", "i4": -1}.get(described.dtype, np.nan)
        missing = np.full([0] * len(described.dims), empty, described.dtype)
        rows = stack([run.get(name, missing) for run in runs])
        variables[name] = rows.reshape(shape + rows.shape[1:])
    return variables


def join_runs(runs: dict[str, xr.Dataset], name: str) -> xr.Dataset:
    """Labels keep the order in which they first appear. `picking.one_run` undoes the padding."""
    labels = _all_labels(runs)
    padded = []
    for run in runs.values():
        own = {dim: values for dim, values in labels.items() if dim in run.dims}
        fill = {key: "" for key, variable in run.variables.items() if variable.dtype.kind == "U"}
        padded.append(run.reindex(own, fill_value=fill).reset_coords())
    scenario = xr.DataArray(list(runs), dims="scenario", name="scenario")
    joined = xr.concat(padded, scenario, data_vars="all", coords="minimal", join="exact")
    joined["scenario"].attrs = VARIABLES["scenario"].attributes
    joined = joined.set_coords({key for run in runs.values() for key in run.coords})
    first = next(iter(runs.values())).attrs
    joined.attrs = {
        **{key: first[key] for key in _COMMON if key in first},
        "title": f"kdiffuse compare: {', '.join(runs)}",
        "kind": "scenarios",
        "name": name,
        "scenario": first["scenario"],
        "scenarios": json.dumps({label: run.attrs for label, run in runs.items()}),
    }
    if "engine" in first:
        joined.attrs["engine"] = " ".join(dict.fromkeys(r.attrs["engine"] for r in runs.values()))
    return joined


def joined_bytes(runs: dict[str, xr.Dataset]) -> int:
    sizes = {dim: len(values) for dim, values in _all_labels(runs).items()}
    variables = {key: v for run in runs.values() for key, v in run.variables.items()}
    each = sum(math.prod(sizes[d] for d in v.dims) * v.dtype.itemsize for v in variables.values())
    return len(runs) * each


def _all_labels(runs: dict[str, xr.Dataset]) -> dict[Any, np.ndarray]:
    labels = {}
    for dim in {dim for run in runs.values() for dim in run.dims}:
        every = np.concatenate([run[dim].values for run in runs.values() if dim in run.dims])
        distinct, first = np.unique(every, return_index=True)
        labels[dim] = every[np.sort(first)] if every.dtype.kind == "U" else distinct
    return labels
