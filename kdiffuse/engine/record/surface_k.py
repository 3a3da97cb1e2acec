"""K electrodes that touch a cell in open tissue, where K comes and goes within an ion step.

They follow the log of the cable's steps. All other K electrodes follow the ion steps.
"""

import math

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.compiled import F1, F2, U1, indices, kernel
from kdiffuse.engine.record.k_transients import KTransients, note_reading
from kdiffuse.engine.run_state import RunState
from kdiffuse.engine.stepping import Watched
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import PERIAXONAL, K
from kdiffuse.physics.near_field import LEVEL, STATES


def at_surface(model: Model) -> Bools:
    """For each K electrode, whether it is one of these."""
    around, electrodes = model.ions.surroundings, model.k_electrodes
    if not (around and model.dynamic) or model.ions.clamped[PERIAXONAL, K]:
        return np.zeros(len(electrodes), bool)
    touch = [around.is_open[e.segment] and not (e.distance or e.position) for e in electrodes]
    return np.array(touch, bool)


class SurfaceElectrodes:
    def __init__(self, model: Model, first: int) -> None:
        """`first` is the log's column for the first of `watched`."""
        self.numbers = np.flatnonzero(at_surface(model))
        own = [model.k_electrodes[number] for number in self.numbers]
        self.watched: Watched = [(STATES[LEVEL], electrode.segment) for electrode in own]
        self.columns = first + np.arange(len(own))
        self._response_times = np.array([electrode.response_time for electrode in own], float)

    def begin(self, row: Floats, run: RunState) -> None:
        row[self.columns] = np.exp(run.k_electrodes.log_k[self.numbers])

    def read(self, log: Floats, since: float, run: RunState) -> None:
        """Puts each electrode's reading into the log, in place of the K that it faces."""
        if self.numbers.size:
            places = indices(self.numbers), indices(self.columns)
            times, log_k = self._response_times, run.k_electrodes.log_k
            _follow(log, since, *places, times, log_k, run.k_transients)


@kernel
def _follow(
    log: F2, since: float, numbers: U1, columns: U1, times: F1, log_k: F1, transients: KTransients
) -> None:
    for row in range(len(log)):
        time = log[row, 0]
        for i in range(numbers.size):
            number, column = int(numbers[i]), columns[i]
            response = -math.expm1((since - time) / times[i]) if times[i] else 1.0
            log_k[number] += response * (math.log(log[row, column]) - log_k[number])
            log[row, column] = math.exp(log_k[number])
            note_reading(transients, int(number), log[row, column], time)
        since = time
