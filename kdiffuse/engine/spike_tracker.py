"""Finds and measures spikes in voltage that arrives piece by piece, in constant memory."""

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.engine import spike_loops as loops
from kdiffuse.engine.messages import SPIKE_COLUMNS, Arrays

SMALLEST = 20.0  # mV of amplitude, the prominence asked by Liebergall & Goldberg 2026
CLAMPED = 0.8  # share of a voltage clamp's step that makes a site's potential the clamp's own


class SpikeTracker:
    """A log's columns are the time, each site's potential, each one's Na charge, and Ca entries."""

    def __init__(
        self,
        threshold: float,
        pulses: loops.Pulses,
        clamps: list[int],
        resting_sodium: Floats,
        capacitance: Floats,
        calcium_sites: list[int],
    ) -> None:
        """`clamps` are electrodes. Each site has a Na current at rest, mA/cm², and µF/cm²."""
        sites = capacitance.size
        self._threshold, self._pulses = float(threshold), pulses
        self._resting_sodium, self._capacitance = resting_sodium, capacitance
        self._free = np.flatnonzero((pulses.attenuation[clamps] < CLAMPED).all(axis=0))
        self._columns = (np.arange(sites)[:, None] * [1, 1, 0] + [1, 1 + sites, -1]).astype(int)
        self._columns[calcium_sites, 2] = 1 + 2 * sites + np.arange(len(calcium_sites))
        self.width = 1 + 2 * sites + len(calcium_sites)
        memory = np.zeros((sites, loops.MEMORIES))
        memory[:, [loops.END, loops.LONG_END]], memory[:, loops.PLATEAU_START] = -np.inf, np.nan
        # `waiting` has the site, time and pulse of each crossing whose spike is not over yet.
        self.kept: Arrays = {
            "memory": memory,
            "log": np.empty((0, self.width)),
            "waiting": np.empty((0, 3)),
        }

    @property
    def plateaus(self) -> Arrays:
        """Each site's longest depolarization."""
        start, duration = self.kept["memory"][:, [loops.PLATEAU_START, loops.PLATEAU_DURATION]].T
        return {"plateau_start": start, "plateau_duration": duration}

    def restart_meters(self) -> None:
        """For an engine that takes up the run with its charges counted from zero."""
        charges = self.kept["log"][:, 1 + self._capacitance.size :]
        charges -= charges[-1].copy()

    def feed(self, fresh: Floats, *, final: bool) -> Floats:
        """The spikes that are now complete, with the columns of SPIKE_COLUMNS."""
        first, earlier = len(self.kept["log"]), self.kept["waiting"]
        log = np.concatenate([self.kept["log"], fresh[:, : self.width]])
        found = np.empty((len(fresh) // 2 + 1 + len(earlier), 2))
        # Room for the most that there could be, of which only the part written takes memory.
        spikes = np.empty((self._free.size * (len(fresh) // 2 + 1) + len(earlier), 13))
        sites = loops.Sites(
            self._free, self._columns, self.kept["memory"], self._threshold, self._pulses
        )
        spikes = spikes[: loops.track(sites, log, first, earlier, found, spikes)]
        over = (spikes[:, 3] > 0) | final
        self.kept["waiting"] = spikes[~over, :3].copy()
        keep_from = self.kept["waiting"][:, 1].min(initial=log[-1, 0]) - loops.LEAD
        self.kept["log"] = log[max(0, int(np.searchsorted(log[:, 0], keep_from)) - 1) :].copy()

        table = spikes[over][:, [0, *range(4, 13), 2]]
        at = table[:, 0].astype(int)
        entered = self._resting_sodium[at] * table[:, -2] - table[:, -3]
        table[:, -3] = 1000 * entered / self._capacitance[at]
        table = np.delete(table, -2, axis=1)
        return table[~(table[:, SPIKE_COLUMNS.index("amplitude")] < SMALLEST)]
