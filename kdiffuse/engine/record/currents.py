"""The recorded membrane currents, and the potential that they make at an electrode outside.

Each value is the mean over the step that ends at its time, which is what the solver passed. A `log`
has a row for each step, with the time in its first column.
"""

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse.engine.circuit import Circuit, gap_circuit
from kdiffuse.engine.electrodes import Drive, field_gains
from kdiffuse.engine.messages import has_other_currents
from kdiffuse.engine.record.ringing import RingingFilter
from kdiffuse.engine.stepping import CLAMP_CURRENT, UNDER_MYELIN, Rest, Watched
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY

MICRO_PER_MILLI = 1000.0
PUMP, ACTING, MEAN_NA, MEAN_K = (
    f"{n}_kd_balance" for n in ("i_pump", "v_acting", "mean_na", "mean_k")
)
REVERSALS = ("ek", "ena", "ecl")


def _as_log(ends: Floats, means: Floats) -> Floats:
    return np.ascontiguousarray(np.column_stack([ends, means]))


def axoplasm_terms(model: Model) -> tuple[str, ...]:
    """The watched potentials whose sum is that of the axoplasm."""
    return ("v", UNDER_MYELIN) if model.ions.sheath else ("v",)


class CurrentSums:
    """Weighted sums over the segments of the nA that cross their membranes.

    A segment's membrane passes what a pipette gives it, and what flows into it along the cable. By
    reciprocity the sum of the latter is Σ gain × potential, with the weights' own gains. During an
    extracellular stimulus, the potential inside includes that stimulus's field.
    """

    def __init__(
        self, model: Model, circuit: Circuit, weights: Floats, first: int, *, is_outermost: bool
    ) -> None:
        """`weights` is [sum, segment], and `first` the log's column for the first of `watched`.

        Under myelin, the current `is_outermost` if it is the myelin's, and not the axon's.
        """
        gains = {"v": field_gains(list(weights), circuit).T}
        self._stimuli = [
            (Drive(model.electrodes[number], model.numerics.dt), field @ gains["v"])
            for number, field in model.fields.items()
        ]
        if sheath := model.ions.sheath:  # the potential under it includes the field
            gains[UNDER_MYELIN], self._stimuli = gains["v"].copy(), []
            if is_outermost:
                gap = gap_circuit(sheath, model.mesh, circuit)
                gains[UNDER_MYELIN] += field_gains(list(weights), gap).T
        needed = np.flatnonzero(np.any(list(gains.values()), axis=(0, 2))).tolist()
        self.watched: Watched = [(name, i) for name in gains for i in needed]
        self._gains = np.vstack([each[needed] for each in gains.values()])
        self._potentials = slice(first, first + len(self.watched))
        pipettes = {n: e.segment for n, e in enumerate(model.electrodes) if e.field is None}
        self.watched += [(CLAMP_CURRENT, number) for number in pipettes]
        self._passed = slice(self._potentials.stop, first + len(self.watched))
        self._pipette_weights = weights.T[list(pipettes.values())]
        self._backward = model.numerics.backward

    def __call__(self, recent: Floats, fresh: Floats) -> Floats:
        """[step, sum], for the `recent` rows of the engine's log and the `fresh` ones."""
        sums = np.vstack([rows[:, self._potentials] @ self._gains for rows in (recent, fresh)])
        if not self._backward:  # the potential that acts is that of the step's middle
            sums[1:] = (sums[1:] + sums[:-1]) / 2
        passed = np.vstack([recent[:, self._passed], fresh[:, self._passed]])
        sums += passed @ self._pipette_weights
        for drive, weights in self._stimuli:
            sums += np.outer(drive.in_steps_ending(np.append(recent[:, 0], fresh[:, 0])), weights)
        return sums


class ElectrodePotentials:
    """The µV that the fibers add at each recording electrode: Σ its field × membrane current."""

    def __init__(self, model: Model, circuit: Circuit, first: int) -> None:
        fields = np.array(list(model.recording.electrodes.values()))
        weights = MICRO_PER_MILLI * model.fibers * fields
        self._sums = CurrentSums(model, circuit, weights, first, is_outermost=True)
        self.watched, self._filter = self._sums.watched, RingingFilter(model)

    def log(self, recent: Floats, fresh: Floats) -> Floats:
        ends = np.append(recent[:, 0], fresh[:, 0])
        return _as_log(ends, self._filter(ends, self._sums(recent, fresh)))


class MembraneCurrents:
    NAMES = (ACTING, MEAN_NA, MEAN_K, *REVERSALS)  # needed beside the pump and the gates

    def __init__(
        self,
        model: Model,
        rest: Rest,
        circuit: Circuit,
        capacitance: Floats,
        area: Floats,
        columns: dict[str, Ints],
        first: int,
    ) -> None:
        """`columns` has the log's column at each location, for "v" and each variable watched."""
        self._model, self._rest, self._columns = model, rest, columns
        self._segments = list(model.recording.locations.values())
        self._capacitance, self._filter = capacitance[self._segments], RingingFilter(model)
        self.watched: Watched = []
        self._totals = None
        if has_other_currents(model):
            own = np.equal.outer(self._segments, np.arange(area.size))
            weights = MICRO_PER_MILLI * own / (NANOAMPERES_PER_DENSITY * area)
            self._totals = CurrentSums(model, circuit, weights, first, is_outermost=False)
            self.watched = self._totals.watched

    def log(self, recent: Floats, fresh: Floats) -> Floats:
        """µA/cm², with the components of each location side by side."""
        rest, at, ends = self._rest, self._segments, np.append(recent[:, 0], fresh[:, 0])
        values = {
            name: np.vstack([recent[:, columns], fresh[:, columns]])
            for name, columns in self._columns.items()
        }
        drive = [values[ACTING] - values[name] for name in REVERSALS]
        leaks = [rest.leak[ion, at] * drive[ion] + rest.transport[ion, at] for ion in range(3)]
        potassium, sodium = values[MEAN_K] - leaks[0], values[MEAN_NA] - leaks[1]
        mixed: list[Floats] = []
        for gate, density, share, mechanism in self._model.membrane.mixed.values():
            opened = density[at] * np.nan_to_num(values[gate])  # NaN where it is absent
            if scaled := self._model.membrane.scaled.get(f"gbar_{mechanism}"):
                step = self._model.numerics.ion_dt  # for which a drug's level is held
                opened *= scaled.at((np.ceil(ends / step - 1e-9) - 0.5) * step)[:, None]
            by_k, by_na = (1 - share) * opened * drive[0], share * opened * drive[1]
            potassium, sodium, mixed = potassium - by_k, sodium - by_na, [*mixed, by_k + by_na]
        leak = sum(leaks) + rest.standing[at]
        ionic = MICRO_PER_MILLI * np.stack([sodium, potassium, *mixed, leak, values[PUMP]], axis=2)
        slope = np.zeros_like(values["v"])
        slope[1:] = np.diff(values["v"], axis=0) / np.diff(ends)[:, None]
        currents = np.dstack([ionic, self._capacitance * slope])
        if self._totals:
            currents = np.dstack([currents, self._totals(recent, fresh) - currents.sum(axis=2)])
        return _as_log(ends, self._filter(ends, currents.reshape(ends.size, -1)))
