"""The table of a compound action potential, which is the same for a run and for a recording."""

from typing import Any

import numpy as np
import pandas as pd

from kdiffuse.results.layout import COMPOUND

MEASURED = ["cap_area_uV_ms", "cap_amplitude_uV", "cap_latency_ms"]  # in the order of COMPOUND
COLUMNS = ["sweep", "time_ms", "electrode", *MEASURED]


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
