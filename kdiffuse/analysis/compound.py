"""The table of a compound action potential, which is the same for a run and for a recording."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from kdiffuse._util.arrays import Floats
from kdiffuse.results.layout import COMPOUND

MEASURED = ["cap_area_uV_ms", "cap_amplitude_uV", "cap_latency_ms"]  # in the order of COMPOUND
COLUMNS = ["sweep", "time_ms", "electrode", *MEASURED]
MOST_WAVES = 6  # that are drawn over one another
SHOWN = 3  # times the longest latency for which a wave is drawn

Wave = tuple[int, list[float], list[float]]  # a pulse's number from 1, ms from its onset, and µV


def compound_table(rows: pd.DataFrame) -> pd.DataFrame:
    """From COLUMNS, with each pulse's number and its area over the first that there was."""
    by_electrode = rows.groupby("electrode", sort=False)
    first = by_electrode[MEASURED[0]].transform(lambda area: next(iter(area[area > 0]), np.nan))
    table = rows.assign(time_ms=rows["time_ms"].round(6), relative_area=rows[MEASURED[0]] / first)
    table.insert(1, "pulse", by_electrode.cumcount())
    return table


def table_of_run(run: Any) -> pd.DataFrame:
    if "cap_area" not in run:
        return pd.DataFrame()
    onsets, names = run["stimulus_time"].values, run["electrode"].values
    columns = [0, np.tile(onsets, names.size), names.repeat(onsets.size)]
    columns += [run[name].values.T.ravel() for name in COMPOUND]
    return compound_table(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))


def chosen_waves(
    onsets: Floats, latency: Floats, read: Callable[[int, float], tuple[Floats, Floats]]
) -> list[Wave]:
    """A few from the first pulse to the last. `read` gives that of a pulse, for so many ms."""
    span = SHOWN * float(np.fmax.reduce(latency, initial=0) or 5)
    span = min(span, 0.999 * np.diff(np.unique(onsets)).min(initial=np.inf))
    chosen = np.unique(np.linspace(0, onsets.size - 1, MOST_WAVES).round().astype(int)).tolist()
    waves = {pulse: read(pulse, span) for pulse in chosen}
    return [(pulse + 1, lag.tolist(), wave.tolist()) for pulse, (lag, wave) in waves.items()]


def waves_of_run(run: Any) -> list[Wave]:
    """At its first electrode."""
    trace, onsets = run["electrode_potential"][:, 0], run["stimulus_time"].values

    def read(pulse: int, span: float) -> tuple[Floats, Floats]:
        part = trace.sel(time=slice(onsets[pulse], onsets[pulse] + span))
        return part["time"].values - onsets[pulse], part.values

    return chosen_waves(onsets, run["cap_latency"].values[:, 0], read)
