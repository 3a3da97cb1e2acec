"""Reads the state in which a stored run ended, for another to go on from."""

import io
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.io import stored

_KEPT = (
    *("final_state", "state_name", "segment_parent", "segment_area", "segment_distance"),
    *("final_pool_state", "pool_state_name", "final_time", "simulated_time", "own_rate"),
)
_OF_SYNAPSES = "#stimuli."
PLUMES = "#plumes"  # a row with many values for each segment


def read_last_state(result: Any, key: str) -> bytes:
    """Packed arrays, from a path or a dataset."""
    if not isinstance(result, Path):
        return _packed(result.variables, stored.own_attributes(result), f"{key}: the dataset")
    import netCDF4

    try:
        attributes = stored.read_attributes(result)
    except InputError as error:
        raise InputError(f'{key}: this is "rest", "settled" or a result. {error}') from None
    with stored.reading(result), netCDF4.Dataset(result.resolve()) as dataset:
        dataset.set_auto_mask(False)
        return _packed(dataset.variables, attributes, f"{key}: {result}")


def _packed(variables: Mapping[str, Any], attributes: Mapping[str, Any], name: str) -> bytes:
    if "final_state" not in variables or variables["final_state"].ndim != 2:
        several = "v" not in variables or variables["v"].ndim > 2
        cause = (
            "holds several runs, so it has no one last state"
            if several
            else "has no last state: a format 1 result keeps none, nor does part of a comparison"
        )
        raise InputError(
            f"{name} {cause}. Make one with 'kdiffuse run' on it, and start from that."
        )
    arrays = {name: np.asarray(variables[name][...]) for name in _KEPT if name in variables}
    if "cell_position" in variables:
        arrays |= {n: np.asarray(variables[n][...]) for n in ("cell_position", "segment_position")}
        arrays["cell"] = np.asarray(variables["cell"][...]).astype(str)
    if "scenario" in attributes:
        arrays["scenario"] = np.array(attributes["scenario"])
    return pack(
        {name: a.astype(str) if name.endswith("_name") else a for name, a in arrays.items()}
    )


def as_stored(state: Mapping[str, np.ndarray], segments: int) -> dict[str, np.ndarray]:
    """The rows that have a value for each segment as one table, and any others as a second."""
    state = _with_plumes_cut(_with_synapses_together(state), segments)
    by_segment = {name: row for name, row in state.items() if row.size == segments}
    tables = {
        "state_name": np.array(list(by_segment)),
        "final_state": np.array(list(by_segment.values())),
    }
    if others := {name: row for name, row in state.items() if name not in by_segment}:
        table = np.full((len(others), max(row.size for row in others.values())), np.nan)
        for room, row in zip(table, others.values(), strict=True):
            room[: row.size] = row
        tables |= {"pool_state_name": np.array(list(others)), "final_pool_state": table}
    return tables


def stored_rows(tables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    rows = dict(zip(tables["state_name"].tolist(), tables["final_state"], strict=True))
    others = zip(tables.get("pool_state_name", ()), tables.get("final_pool_state", ()), strict=True)
    # NaN pads a row's end.
    ends = (
        (name, row, np.flatnonzero(np.isfinite(row)).max(initial=-1) + 1) for name, row in others
    )
    rows |= {str(name): row[:end] for name, row, end in ends}
    for name in [name for name in rows if name.startswith(_OF_SYNAPSES)]:
        row, part = rows.pop(name), name.removeprefix(_OF_SYNAPSES)
        rows |= {f"#{n}.{part}": row[n : n + 1] for n in np.flatnonzero(np.isfinite(row))}
    if pieces := [rows.pop(name) for name in list(rows) if name.startswith(PLUMES)]:
        rows[PLUMES] = np.concatenate(pieces)
    return rows


def _with_plumes_cut(rows: dict[str, np.ndarray], segments: int) -> dict[str, np.ndarray]:
    """Into pieces as long as the cells, or every row of the second table would be padded to it."""
    whole = rows.pop(PLUMES, np.empty(0))
    starts = range(0, whole.size, segments)
    return rows | {f"{PLUMES}.{n}": whole[at : at + segments] for n, at in enumerate(starts)}


def _with_synapses_together(state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each variable of the scenario's synapses as one row, as a population may have thousands."""
    rows, parts = {}, defaultdict[str, dict[int, float]](dict)
    for name, row in state.items():
        if found := re.fullmatch(r"#(\d+)\.(.+)", name):
            parts[found[2]][int(found[1])] = row.item()
        else:
            rows[name] = row
    for part, values in parts.items():
        rows[_OF_SYNAPSES + part] = np.array(
            [values.get(n, np.nan) for n in range(max(values) + 1)]
        )
    return rows


def pack(arrays: Mapping[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(data)) as arrays:
        return dict(arrays)
