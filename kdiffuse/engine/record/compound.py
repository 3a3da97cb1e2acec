"""Measures each pulse's compound potential from every time step, whatever samples are kept."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.messages import Arrays
from kdiffuse.model.description import Model, pulse_table
from kdiffuse.recordings.compound import BASELINE, Compound, measure_compound, windows


class CompoundMeter:
    """For the pulses of the cell that the summary follows."""

    def __init__(self, model: Model) -> None:
        onset, width, *_ = pulse_table(model.electrodes)
        own = [each for each in model.electrodes if model.mesh.cell[each.segment] == 0]
        self._onsets, width, *_ = pulse_table(own)
        self._windows = windows(self._onsets, width, onset, model.recording.compound_window)
        electrodes = len(model.recording.electrodes)
        self._found = np.full((len(Compound._fields), self._onsets.size, electrodes), np.nan)
        self._done = np.zeros(self._onsets.size, bool)
        self._held = [np.zeros((1, 1 + electrodes))]  # at rest, at time 0

    def feed(self, log: Floats, *, final: bool) -> Arrays:
        """`log` has a row for each further step: its time, and the µV at each electrode."""
        self._held.append(log)
        begun = ~self._done & (self._onsets <= (now := log[-1, 0]))
        if (due := np.flatnonzero(begun & (final | (self._windows[:, 1] <= now)))).size:
            self._held = [np.concatenate(self._held)]
            time, *traces = np.ascontiguousarray(self._held[0].T)
            for pulse in due:
                onset, window = self._onsets[pulse], self._windows[pulse]
                found = [measure_compound(time, trace, onset, window) for trace in traces]
                self._found[:, pulse] = np.transpose(found)
            self._done[due] = True
        needed = min(now, self._onsets[~self._done].min(initial=now)) - BASELINE
        self._held = [rows for rows in self._held if rows[-1, 0] >= needed]
        self._held[0] = self._held[0][self._held[0][:, 0] >= needed]
        return {f"cap_{name}": row for name, row in zip(Compound._fields, self._found, strict=True)}

    def kept(self) -> Arrays:
        return {
            "found": self._found.copy(),
            "done": self._done.copy(),
            "held": np.vstack(self._held),
        }

    def restore(self, kept: Arrays) -> None:
        self._found, self._done, self._held = kept["found"], kept["done"], [kept["held"]]
