"""Results as xarray datasets: making, saving and opening them."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kdiffuse.engine.messages import Arrays
from kdiffuse.errors import InputError
from kdiffuse.files import stored
from kdiffuse.files.atomic import replacing
from kdiffuse.results.layout import COORDINATES, VARIABLES
from kdiffuse.results.streaming import COMPRESSION

KINDS = ("run", "compare", "explain", "sweep")


def labelled(name: str, values: Any) -> xr.Variable:
    described = VARIABLES[name]
    return xr.Variable(described.dims, np.asarray(values, described.dtype), described.attributes)


def make_dataset(variables: Arrays, attributes: dict[str, Any]) -> xr.Dataset:
    ordered = {name: labelled(name, variables[name]) for name in VARIABLES if name in variables}
    coordinates = {name: ordered.pop(name) for name in COORDINATES if name in ordered}
    return xr.Dataset(ordered, coordinates, attributes)


def stack(runs: list[xr.Dataset], dim: str, labels: list[str]) -> xr.Dataset:
    """Runs of one protocol along a new dimension. What they must share is not repeated."""
    most = max(run.sizes["spike"] for run in runs)
    shared = {name for name in runs[0] if str(name).startswith("stimulus_")}
    shared |= {"site_parent", "location_site", "probe_site"}
    stacked = runs[0][list(shared)].assign_coords(runs[0].coords)
    for name in runs[0]:
        if name not in shared:
            padded = [_padded(run[name].variable, most) for run in runs]
            stacked[name] = xr.Variable.concat(padded, dim)
    return stacked[list(runs[0])].assign_coords({dim: labelled(dim, labels)})


def _padded(variable: xr.Variable, spikes: int) -> xr.Variable:
    if "spike" not in variable.dims:
        return variable
    return variable.pad(spike=(0, spikes - variable.sizes["spike"]), keep_attrs=True)


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as compressed NetCDF-4. A failure leaves any earlier file as it was."""
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in result.variables.items():
        if name in result.coords:
            encoding[name] = {"_FillValue": None}
        elif variable.dtype.kind == "f" and variable.size > 1000:
            encoding[name] = COMPRESSION
    with replacing(Path(path)) as scratch:
        result.drop_encoding().to_netcdf(scratch, engine="netcdf4", encoding=encoding)


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored result. Its variables are read from the file when they are first used."""
    path = Path(path)
    attributes = stored.read_attributes(path)
    try:
        result = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError):
        raise stored.damaged(path) from None
    kind = attributes.get("kind")
    needed = ["status"] if kind == "sweep" else ["regime", "v", "spike_time", "site_spike_time"]
    missing = [name for name in needed if name not in result]
    if kind not in KINDS or missing:
        result.close()
        raise InputError(
            f"{path}: this is not a whole kdiffuse result; it lacks {', '.join(missing) or 'kind'}. "
            "Give the file as kdiffuse wrote it, or open this one with xarray.open_dataset."
        )
    return result
