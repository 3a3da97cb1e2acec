"""What each population of a run with many cells did: its rate, synchrony and share in block."""

from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.analysis.access import Result, values
from kdiffuse.engine.messages import SHORTEST_BLOCK, Arrays

MAIN_MEASURES = "population_rate", "population_synchrony", "population_block_share"
SYNCHRONY_BIN = 1.0  # ms; Wang & Buzsáki 1996
BIN_SHIFTS = 10  # so that it does not matter where a volley falls against the bins' edges
NOTABLE = 0.1  # share of a rate or of the cells in block, and difference in synchrony; assumed
FEWEST_THAT_MATTER = 2  # spikes


def synchrony(spike_times: Floats, bin_width: float = SYNCHRONY_BIN) -> float:
    """The coherence κ of Wang & Buzsáki 1996, as the mean over all pairs of cells that fire.

    For two cells it is the number of bins in which both fire, over the geometric mean of the
    numbers in which each does.

    Args:
        spike_times: In ms, with a row for each cell, padded with NaN, as `cell_spike_time` has.
        bin_width: In ms.

    Returns:
        1 if all fire together, and about the rate times the bin's width if they fire
        independently. NaN if fewer than two cells fire.

    Examples:
        >>> analysis.synchrony([[10.0, 30.0], [10.0, 45.0]])
        0.5
    """
    spike_times = np.asarray(spike_times, float)
    cell, spike = np.nonzero(np.isfinite(spike_times))
    if (firing := np.unique(cell).size) < 2:
        return np.nan
    sums = []
    for shift in np.arange(BIN_SHIFTS) / BIN_SHIFTS:
        bins = np.floor(spike_times[cell, spike] / bin_width + shift)
        bins = np.unique(bins, return_inverse=True)[1]
        bins, own = np.divmod(np.unique(bins * len(spike_times) + cell), len(spike_times))
        # The sum over all pairs is the square of the sum over cells, less each cell with itself.
        together = np.bincount(bins, 1 / np.sqrt(np.bincount(own)[own]))
        sums.append(together @ together - firing)
    return float(np.clip(np.mean(sums) / (firing * (firing - 1)), 0, 1).round(9))


def block_starts(spike_times: Floats, start: Floats, duration: Floats) -> Floats:
    """ms at which each cell first went into block, or NaN. Its stays are [stay, cell].

    A stay above the cell's block level is a block once the cell has not fired for SHORTEST_BLOCK,
    as a pipette can hold a soma up while its axon goes on firing.
    """
    first = np.full(len(spike_times), np.nan)
    for stay, cell in zip(*np.nonzero(duration >= SHORTEST_BLOCK), strict=True):
        begin, end, own = (
            start[stay, cell],
            start[stay, cell] + duration[stay, cell],
            spike_times[cell],
        )
        edges = np.concatenate([[begin], own[(own > begin) & (own < end)], [end]])
        silent_from = edges[:-1][np.diff(edges) >= SHORTEST_BLOCK]
        first[cell] = np.fmin.reduce(silent_from, initial=first[cell])
    return first


def notable_changes(before: Result, after: Result) -> list[str]:
    """Words for each population's rate, synchrony or share in block that differs in two runs."""
    changes = []
    for number, name in enumerate(values(before, "population").tolist()):
        counts, rates, together, blocked = (
            [float(values(run, f"population_{measure}")[number]) for run in (before, after)]
            for measure in ("spike_count", "rate", "synchrony", "block_share")
        )
        if np.ptp(counts) >= FEWEST_THAT_MATTER and np.ptp(rates) > NOTABLE * max(rates):
            changes.append("the rate of {} moved from {:.3g} to {:.3g} Hz".format(name, *rates))
        if np.ptp(together) > NOTABLE:
            changes.append(
                "the synchrony of {} moved from {:.2f} to {:.2f}".format(name, *together)
            )
        if np.ptp(blocked) > NOTABLE * max(blocked):
            words = "the share of {} in block moved from {:.0%} to {:.0%}"
            changes.append(words.format(name, *blocked))
    return changes


def summarize_populations(run: Result) -> Arrays:
    """The variables of POPULATION_SUMMARY."""
    times, seconds = values(run, "cell_spike_time"), float(values(run, "simulated_time")) / 1000
    rows: list[dict[str, Any]] = []
    for name in values(run, "population"):
        own = values(run, "cell_population") == name
        counts = np.isfinite(times[own]).sum(axis=1)
        rows.append(
            {
                "size": own.sum(),
                "spike_count": counts.sum(),
                "rate": counts.mean() / seconds,
                "active_share": (counts > 0).mean(),
                "synchrony": synchrony(times[own]),
                "block_share": np.isfinite(values(run, "cell_block_start")[own]).mean(),
                "peak_k": values(run, "cell_peak_k")[own].max(),
            }
        )
    return {f"population_{key}": np.array([row[key] for row in rows]) for key in rows[0]}
