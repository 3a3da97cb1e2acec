"""How variables lie in a NetCDF file: their precision, chunks, compression and text."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

CHUNK_VALUES = 4096
ROW_BYTES = 1 << 22  # of the chunks that one stretch of time fills
# Text is stored as characters. With variable-length strings, HDF5 crashes the reader's process
# when one file is opened twice (HDFGroup/hdf5#5359), as running a notebook's cell again does.
TEXT_TYPE = "S1"
# The binary digits that a trace keeps after its first. The rest are far below the error of the
# steps, and cannot be compressed. docs/dataset.md gives this precision.
KEPT_BITS = {
    **dict.fromkeys(["concentration", "budget", "atp"], 23),
    **dict.fromkeys(["v", "reversal_potential", "glial_potential", "pump_current", "gate"], 16),
    **dict.fromkeys(["periaxonal_potential", "excess_charge", "budget_residual"], 9),
    "grid_concentration": 19,
    "grid_potential": 9,
}


def compression(name: str) -> dict[str, Any]:
    options: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
    if name in KEPT_BITS:
        options |= {"quantize_mode": "BitRound", "significant_digits": KEPT_BITS[name]}
    return options


def trace_chunks(samples: int, sample: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Long in time, and narrow in all else: one pool's course compresses best, and is read so."""
    rows = max(1, min(samples, CHUNK_VALUES, ROW_BYTES // (math.prod(sample) * itemsize)))
    room, sizes = CHUNK_VALUES // rows, []
    for size in sample:
        sizes.append(min(size, room))
        room //= sizes[-1]
    return rows, *sizes


def as_characters(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Given text that is not ASCII, the library would store a variable-length string."""
    return {
        name: np.bytes_(value.encode()) if isinstance(value, str) and not value.isascii() else value
        for name, value in attributes.items()
    }


@contextmanager
def small_chunk_cache() -> Iterator[None]:
    """For files opened within. By default the library holds up to 64 MB of every variable."""
    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1 << 20)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)


def add_attributes(path: Path, attributes: dict[str, Any]) -> None:
    with netCDF4.Dataset(path.resolve(), "a") as file:
        file.setncatts(as_characters(attributes))
