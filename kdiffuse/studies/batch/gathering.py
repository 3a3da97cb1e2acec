"""Puts the points of a study side by side."""

import os
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from kdiffuse._util.notes import add_notes, merge_notes, unpacked
from kdiffuse.engine.messages import Arrays
from kdiffuse.results.layout import (
    COMPOUND,
    K_SUMMARY,
    NERVE_SUMMARY,
    POPULATION_SUMMARY,
    SUMMARY,
    SWEEP,
    result_attributes,
)
from kdiffuse.scenario.schema import Scenario

if TYPE_CHECKING:
    import xarray as xr


def stacked(points: list[Arrays], shape: tuple[int, ...], more: Iterable[str] = ()) -> Arrays:
    """Each point's summary, status and `more`, along leading axes of this shape."""
    from kdiffuse.results.joining import join_arrays

    variables = {}
    electrodes = max((point.get("k_electrode", np.empty(0)) for point in points), key=len)
    if electrodes.size:
        variables["k_electrode"], more = electrodes, [*K_SUMMARY, *more]
    summary = list(SUMMARY)
    if named := [point["population"] for point in points if "population" in point]:
        variables["population"] = named[0]
        summary = [*POPULATION_SUMMARY, *(n for n in SUMMARY if any(n in p for p in points))]
    if recorded := [point["electrode"] for point in points if "cap_area" in point]:
        variables["electrode"], more = max(recorded, key=len), [*COMPOUND, *more]
    summary += [name for name in NERVE_SUMMARY if any(name in point for point in points)]
    return variables | join_arrays(points, [*summary, *SWEEP, *more], shape)


def study_attributes(
    scenario: Scenario, kind: str, points: list[Arrays], labels: Sequence[str], noun: str
) -> dict[str, Any]:
    """A result's attributes, with each kind of note and caution of its points given once."""
    attributes = result_attributes(scenario, kind, version("neuron"))
    ran = {label: p for label, p in zip(labels, points, strict=True) if p["status"] == "ok"}
    notes, cautions = (
        merge_notes({label: unpacked(str(point[name])) for label, point in ran.items()}, noun)
        for name in ("comment", "cautions")
    )
    add_notes(attributes, notes, cautions)
    if engines := sorted({str(point["engine"]) for point in ran.values()}):
        attributes["engine"] = " and ".join(engines)
    temperatures = {float(point["temperature"]) for point in ran.values() if "temperature" in point}
    if len(temperatures) == 1:  # a script may set it, and then the scenario does not say
        attributes["temperature"] = temperatures.pop()
    return attributes


def saved(
    result: "xr.Dataset", output: str | os.PathLike[str] | None, reused: int = 0
) -> "xr.Dataset":
    """The count of reused points is not stored, so a resumed study equals an unbroken one."""
    from kdiffuse.results.datasets import save_result

    result.encoding["reused_points"] = reused
    if output is not None:
        save_result(result, output)
    return result
