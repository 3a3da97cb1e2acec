"""The variables of a result that has many cells, from the spikes at its sites."""

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.analysis.populations import block_starts
from kdiffuse.engine.messages import LEAST_OWN_RISE, SPIKE_COLUMNS, Arrays
from kdiffuse.model.description import Model

TRAVEL = 50.0  # ms within which a spike reaches the place where it is counted; assumed
_OWN_RISE, _PULSE = map(SPIKE_COLUMNS.index, ("own_rise", "pulse"))
_STAYS = "plateau", "first_plateau"


def true_spikes(model: Model, table: Floats) -> Bools:
    """Which rows of SPIKE_COLUMNS, in order of site and time, were no mere lift by a stimulus.

    A spike that starts in the axon may add little at the soma, so there it is enough that one is
    counted in the cell before the next rise.
    """
    assert model.recording.cell_sites is not None
    site, time = table[:, 0].astype(int), table[:, 1]
    cell = model.mesh.cell[list(model.recording.sites.values())][site]
    is_own = ~((table[:, _PULSE] >= 0) & (table[:, _OWN_RISE] < LEAST_OWN_RISE))
    is_counted = site == model.recording.cell_sites[cell, 1]
    clock = time + cell * (model.numerics.duration + 2 * TRAVEL)  # runs on through all the cells
    arrivals = np.append(clock[is_own & is_counted], np.inf)
    following = np.where(np.diff(site, append=-1), np.inf, np.diff(time, append=0))
    delay = arrivals[np.searchsorted(arrivals, clock)] - clock
    return is_own | (~is_counted & (delay < np.minimum(following, TRAVEL)))


def by_site(table: Floats, sites: Ints, width: int) -> Floats:
    """[feature, one of `sites`, spike], padded with NaN, from rows in order of site and time."""
    first, stop = (np.searchsorted(table[:, 0], sites + side) for side in (0, 1))
    rows = first[:, None] + np.arange(width)
    padded = np.vstack([table[:, 1:], np.full(table.shape[1] - 1, np.nan)]).T
    return padded[:, np.where(rows < stop[:, None], rows, -1)]


def cell_variables(model: Model, times: Floats, run: Arrays) -> Arrays:
    """`times` are [cell, spike]. `run` has the totals of the sites and the segments."""
    placement, sites, mesh = model.placement, model.recording.cell_sites, model.mesh
    assert placement and sites is not None
    start, duration = (
        np.concatenate([run[f"{stay}_{name}"][sites.T] for stay in _STAYS])
        for name in ("start", "duration")
    )
    counts, located = np.isfinite(times).sum(axis=1), list(model.recording.locations.values())
    return {
        "cell": np.array(placement.labels),
        "population": np.array(placement.names),
        "cell_population": np.array(placement.names)[placement.population],
        "cell_position": placement.position,
        "cell_spike_time": times,
        "cell_rate": 1000 * counts / run["simulated_time"],
        "cell_block_start": block_starts(times, start, duration),
        "cell_peak_k": np.maximum.reduceat(run["segment_peak_k"], mesh.roots),
        "segment_cell": mesh.cell,
        "segment_k_release": run["segment_k_release"] / np.where(counts, counts, np.nan)[mesh.cell],
        "location_segment": np.array(located),
    }
