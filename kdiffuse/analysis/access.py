"""How analysis reads a result: as an xarray dataset, or as a plain mapping of arrays."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import InputError, choices
from kdiffuse.morphology.mesh import cell_of
from kdiffuse.results.layout import (
    COMPARISON,
    K_SUMMARY,
    NERVE_SUMMARY,
    POPULATION_SUMMARY,
    SUMMARY,
    SWEEP,
    VARIABLES,
)
from kdiffuse.results.picking import has_populations, one_run, run_dims

Result: TypeAlias = Mapping[Any, Any]

_RUN_DIMS = ("condition", "frozen", "scenario")
_RECORDED_BY = {
    "membrane_current": "record.currents = true",
    "axial_flux": "record.fluxes = true",
    "spike_calcium": 'record.calcium = ["distal_axon"]',
    "v": "sweep --traces",
}


def values(result: Result, name: str) -> np.ndarray:
    """A variable of one run."""
    return np.asarray(variable(result, name))


def variable(result: Result, name: str) -> Any:
    if name not in result and has_populations(result) and name not in _RECORDED_BY:
        raise InputError(
            f"This result is of many cells, so it has no '{name}', which is of one. See "
            "cell_spike_time and the variables along `population`, or run one cell by itself."
        )
    if name not in result:
        remedy = _RECORDED_BY.get(name)
        advice = f"Run again with {remedy}." if remedy else "Give the whole result of one run."
        raise InputError(f"This result has no '{name}'. {advice}")
    found = result[name]
    if not hasattr(found, "dims") or name not in VARIABLES:
        return found
    dims = VARIABLES[name].dims
    for dim in (*run_dims(result), *found.dims):
        if dim not in dims:
            label = np.asarray(result[dim]).tolist()[-1]
            raise InputError(f"This result holds several runs. Pick one: .sel({dim}={label!r}).")
    for dim in dims:
        if dim not in found.dims:
            raise InputError(
                f"One {dim} was picked out of this result, and this needs them all. Give the "
                "whole run, and pick from what comes back."
            )
    return found.transpose(*dims)


def location_index(result: Result, location: str | None) -> int:
    """The position of a recorded location. None is the probe, or else the farthest recorded."""
    names = values(result, "location").tolist()
    if location is None and has_populations(result):
        return 0
    if location is None:
        at_probe = np.flatnonzero(values(result, "location_site") == values(result, "probe_site"))
        return int(at_probe[0] if at_probe.size else values(result, "distance").argmax())
    if location not in names:
        raise InputError(
            f"'{location}' was not recorded; add it to record.locations. {choices(location, names)}"
        )
    return int(names.index(location))


def location_name(result: Result, location: str | None) -> str:
    return str(values(result, "location")[location_index(result, location)])


def followed_segments(result: Result) -> Bools:
    """Those of the group of fibers that the summary follows."""
    return (cell_of(values(result, "segment_parent")) == 0) | has_populations(result)


def followed_locations(result: Result) -> Bools:
    if "fiber_count" not in result:
        return np.ones(values(result, "location").size, dtype=bool)
    segments = values(result, "site_segment")[values(result, "location_site")]
    return followed_segments(result)[segments]


def location_segments(result: Result) -> np.ndarray:
    if has_populations(result):
        return values(result, "location_segment")
    return values(result, "site_segment").take(values(result, "location_site"))


def spike_feature(result: Result, name: str, location: str | None) -> Floats:
    """One value for each spike at a location."""
    index = location_index(result, location)
    return values(result, name)[index][np.isfinite(values(result, "spike_time")[index])]


def voltage(result: Result, location: str | None) -> tuple[Floats, Floats]:
    """Times and potentials at a location."""
    trace = variable(result, "v")[:, location_index(result, location)]
    return values(result, "time"), np.asarray(trace, dtype=float)


def stimulation_end(result: Result) -> float:
    """When the last pulse or synaptic conductance ends, or 0 if there was none."""
    ends = values(result, "stimulus_time") + values(result, "stimulus_width")
    if "synaptic_end" in result:
        ends = np.append(ends, np.nan_to_num(values(result, "synaptic_end")))
    return float(ends.max(initial=0))


def each_run(result: Any) -> dict[str, Any]:
    """The runs of a comparison or explanation by label, or a single run."""
    for dim in _RUN_DIMS:
        if dim in result.dims:
            labels = enumerate(result[dim].values.tolist())
            return {str(label): one_run(result.isel({dim: at})) for at, label in labels}
    return {"run": one_run(result)}


def plain_summary(result: Result, location: str | None = None) -> dict[str, Any]:
    """One run's summary as plain values, None where there is none. Some are of one location."""
    summary = {name: np.asarray(result[name]).item() for name in SWEEP | SUMMARY if name in result}
    summary |= {name: column.item() for name, column in named_columns(result).items()}
    if "depolarization" in result and (location or not has_populations(result)):
        at = location_index(result, location)
        summary |= {n: float(values(result, n)[at]) for n in COMPARISON if n in result}
    return {name: plain_number(value) for name, value in summary.items()}


def k_columns(result: Result) -> dict[str, Any]:
    """K_SUMMARY with no axis of electrodes. Those after the first add ".NAME" to each name."""
    if not all(name in result for name in K_SUMMARY):
        return {}
    endings = ["", *(f".{name}" for name in np.asarray(result["k_electrode"])[1:])]
    return {
        name + ending: result[name][..., number]
        for number, ending in enumerate(endings)
        for name in K_SUMMARY
    }


def population_columns(result: Result) -> dict[str, Any]:
    """POPULATION_SUMMARY with no axis of populations. Each adds ".NAME" to each name."""
    if not has_populations(result):
        return {}
    return {
        f"{name}.{population}": result[name][..., number]
        for number, population in enumerate(np.asarray(result["population"]).tolist())
        for name in POPULATION_SUMMARY
    }


def named_columns(result: Result) -> dict[str, Any]:
    of_nerve = {name: result[name] for name in NERVE_SUMMARY if name in result}
    return population_columns(result) | k_columns(result) | of_nerve


def plain_number(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def sweep_dims(result: Any) -> list[str]:
    return [str(dim) for dim in result["status"].dims]
