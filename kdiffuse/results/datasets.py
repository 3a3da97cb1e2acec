"""Results as xarray datasets: making, saving and opening them."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kdiffuse._util.errors import InputError
from kdiffuse.engine.messages import Arrays
from kdiffuse.io import stored
from kdiffuse.io.outputs import writing
from kdiffuse.results.layout import COORDINATES, SWEEP, VARIABLES, numbering
from kdiffuse.results.netcdf import (
    TEXT_TYPE,
    as_characters,
    compression,
    small_chunk_cache,
    trace_chunks,
)
from kdiffuse.results.picking import has_populations, one_run, run_dims
from kdiffuse.results.upgrading import upgrade

RUN_KINDS = ("run", "compare", "scenarios", "explain")  # those that hold whole runs
# What each kind of result must hold. `upgrade` adds what came after format 1.
_SUMMARY = ("regime", "evoked_count", "afterdischarge_count", "peak_k_outside", "peak_na_inside")
_RUN = (
    *_SUMMARY,
    *("v", "concentration", "reversal_potential", "pump_current", "budget", "budget_residual"),
    *("spike_time", "spike_peak", "spike_peak_time", "spike_max_dvdt", "pulse_response"),
    *("stimulus_time", "stimulus_width", "stimulus_amplitude", "stimulus_site"),
    *("site_spike_time", "site_parent", "location_site", "probe_site", "simulated_time"),
)
_OF_ONE_CELL = {
    *("regime", "evoked_count", "afterdischarge_count", "stimulus_site"),
    *("site_spike_time", "site_parent", "location_site", "probe_site"),
}
_NEEDED = {
    "run": _RUN,
    "compare": (*_RUN, "matching_leak_shift"),
    "scenarios": _RUN,
    "explain": _RUN,
    "sweep": (*_SUMMARY, *SWEEP),
    "threshold": ("threshold", "threshold_below", "gives_outcome", "arrival_time", "trial_v"),
    "recruit": ("threshold", "recruited", "recruited_by_group", "fiber_group", "fiber_count"),
    "excitability": ("recovery_cycle_by_k", "electrotonus_by_k", "superexcitability_by_k"),
    "fit": (*_SUMMARY, "best", "lower", "upper", "verdict", "trial_chi_squared"),
    "ensemble": (*_SUMMARY, *SWEEP, "share", "parameter"),
}


def make_dataset(
    variables: Arrays, attributes: dict[str, Any], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """Label the arrays. One with more axes than its layout gives starts with the `leading` ones."""
    ordered, variables = {}, variables | numbering(variables)
    for name, described in VARIABLES.items():
        if name in variables:
            values = np.asarray(variables[name], described.dtype)
            extra = leading if values.ndim > len(described.dims) else ()
            ordered[name] = xr.Variable(extra + described.dims, values, described.attributes)
    coordinates = {name: ordered.pop(name) for name in COORDINATES if name in ordered}
    return xr.Dataset(ordered, coordinates, attributes)


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as a compressed NetCDF file, with its traces rounded as docs/dataset.md says.

    A different file of that name is moved to NAME.earlier-1.nc, or to the next free number.

    Args:
        result: Any result.
        path: The file, whose name usually ends in .nc. Missing folders are made.

    Examples:
        >>> kdiffuse.save_result(result, "outputs/train.nc")
    """
    encoding: dict[Any, dict[str, Any]] = {}
    written = result.drop_encoding()
    written.attrs = as_characters(result.attrs)
    for name, variable in written.variables.items():
        variable.attrs = as_characters(variable.attrs)
        if variable.dtype.kind in "UOT":
            encoding[name] = {"dtype": TEXT_TYPE}
        elif name in result.coords:
            encoding[name] = {"_FillValue": None}
        elif variable.dtype.kind == "f" and variable.size > 1000:
            encoding[name] = compression(str(name)) | _chunks(variable)
    with (
        writing(Path(path)) as scratch,
        small_chunk_cache(),
        xr.backends.NetCDF4DataStore.open(str(scratch.resolve()), "w") as store,
    ):
        written.dump_to_store(store, writer=(writes := _Writes()), encoding=encoding)
        for values, target in writes:
            if chunks := encoding.get(target.variable_name, {}).get("chunksizes"):
                for first in range(0, len(values), chunks[0]):  # as each write is copied
                    target[first : first + chunks[0]] = values[first : first + chunks[0]]
            else:
                target[...] = values


class _Writes(list[tuple[Any, Any]]):
    """Held until all variables are defined, as a write after a definition rewrites the header."""

    def add(self, values: Any, target: Any) -> None:
        self.append((values, target))


def _chunks(variable: xr.Variable) -> dict[str, Any]:
    """A trace is stored run by run."""
    if "time" not in variable.dims:
        return {}
    axis = variable.dims.index("time")
    own = trace_chunks(variable.shape[axis], variable.shape[axis + 1 :], variable.dtype.itemsize)
    return {"chunksizes": (*[1] * axis, *own)}


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored result, made by this version of kdiffuse or an earlier one.

    Args:
        path: The NetCDF file.

    Returns:
        The dataset. Each variable is read from the file when it is first used.

    Examples:
        >>> kdiffuse.save_result(result, "train.nc")
        >>> with kdiffuse.open_result("train.nc") as stored:
        ...     stored["v"].attrs["units"]
        'mV'
    """
    path = Path(path)
    stored.read_attributes(path)
    try:
        with small_chunk_cache():
            result = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError):
        raise stored.damaged(path) from None
    try:
        _check_whole(result, str(path))
    except InputError:
        result.close()
        raise
    upgrade(result)
    return result


def as_result(result: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """A dataset or a stored file. One run picked out of several counts as a run."""
    if not isinstance(result, xr.Dataset):
        result = open_result(result)
    _check_whole(result, "the dataset")
    if result.attrs["kind"] not in RUN_KINDS:
        return result
    if not (dims := run_dims(result)):
        return one_run(result).assign_attrs(kind="run")
    if result.attrs["kind"] == "run" and len(dims) == 1:  # joined by the user
        return result.rename({dims[0]: "scenario"}).assign_attrs(kind="scenarios")
    return result


def _check_whole(result: xr.Dataset, name: str) -> None:
    kind = result.attrs.get("kind")
    missing = [variable for variable in _NEEDED.get(str(kind), ()) if variable not in result]
    if has_populations(result):
        missing = [variable for variable in missing if variable not in _OF_ONE_CELL]
    if kind not in _NEEDED or missing:
        raise InputError(
            f"{name}: this is not a whole kdiffuse result; it lacks {[*missing, 'kind'][0]}. "
            "Give it as kdiffuse made it. xarray.open_dataset opens any part of one."
        )
