"""Writes a run to NetCDF as it goes, in constant memory."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from kdiffuse.engine.messages import Arrays
from kdiffuse.results.layout import COORDINATES, VARIABLES, numbering
from kdiffuse.results.netcdf import ROW_BYTES, TEXT_TYPE, as_characters, compression, trace_chunks


class StreamedFile:
    def __init__(
        self, path: Path, shapes: dict[str, tuple[int, ...]], samples: int, frames: int = 0
    ) -> None:
        """`samples` are expected along `time`, and a box's `frames` along `tissue_time`."""
        self._file = netCDF4.Dataset(path.resolve(), "w")
        lengths = {"time": samples} | ({"tissue_time": frames} if frames else {})
        self._written = dict.fromkeys(lengths, 0)
        for clock in lengths:
            self._file.createDimension(clock, None)
        for name, shape in shapes.items():
            chunks = trace_chunks(
                lengths[VARIABLES[name].dims[0]], shape, np.dtype(VARIABLES[name].dtype).itemsize
            )
            variable = self._create(name, (0, *shape), chunksizes=chunks, **compression(name))
            variable.set_var_chunk_cache(size=2 * ROW_BYTES, nelems=4099, preemption=1)

    def append(self, samples: Arrays) -> None:
        """Add the next samples. A variable that is never given reads as NaN."""
        for name, values in samples.items():
            start = self._written[VARIABLES[name].dims[0]]
            self._file[name][start : start + len(values)] = values
        for clock in self._written:
            self._written[clock] += len(samples.get(clock, ()))

    def finish(self, variables: Arrays, attributes: dict[str, Any]) -> None:
        stored = {}  # all are defined first, as a write after a definition rewrites the header
        for name, values in (variables | numbering(variables)).items():
            if VARIABLES[name].dtype == "U":
                encoded = np.strings.encode(values, "utf-8")
                stored[name] = encoded.reshape(-1).view("S1").reshape(*values.shape, -1)
                text = self._create(name, stored[name].shape)
                text.setncattr("_Encoding", "utf-8")
                text.set_auto_chartostring(False)
            else:
                options = compression(name) if values.size > 1000 else {}
                self._create(name, values.shape, **options)
                stored[name] = values
        self._file.setncatts(as_characters(attributes))
        for name, values in stored.items():
            self._file[name][...] = values

    def close(self) -> None:
        self._file.close()

    def _create(self, name: str, shape: tuple[int, ...], **options: Any) -> Any:
        described = VARIABLES[name]
        dtype, dims = described.dtype, described.dims
        if dtype == "U":
            dtype, dims = TEXT_TYPE, (*dims, f"string{shape[-1]}")
        for dim, size in zip(dims, shape, strict=True):
            if dim not in self._file.dimensions:
                self._file.createDimension(dim, size)
        if described.dtype.startswith("f") and name not in COORDINATES:
            options["fill_value"] = np.nan
        variable = self._file.createVariable(name, dtype, dims, **options)
        variable.setncatts(as_characters(described.attributes))
        beside = [
            label
            for label, coordinate in COORDINATES.items()
            if label not in coordinate.dims and coordinate.dims[0] in described.dims
        ]
        if beside and name not in COORDINATES:
            variable.coordinates = " ".join(beside)
        return variable
