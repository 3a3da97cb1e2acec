"""Spares NEURON the work of like cells: it balances one of each kind, and may build only those."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.engine.circuit import Circuit, copied_circuit
from kdiffuse.engine.neuron.balancing import baseline_of, present_currents
from kdiffuse.engine.neuron.cell import Cable, State
from kdiffuse.engine.neuron.relaxing import Baseline
from kdiffuse.engine.neuron.user_script import ScriptCell
from kdiffuse.engine.process.job import in_fork
from kdiffuse.model.description import Model
from kdiffuse.model.like_cells import LikeCells, by_segment, only_cells


def known_baseline(
    model: Model, cell: ScriptCell | None, like: LikeCells | None
) -> Baseline | None:
    """That of all the cells, if it is better found for some of them at a time.

    A script's cells find theirs apart from built-in ones, as they start and may fire on their own.
    """
    few = like.model if like else model
    is_scripted = few.mesh.is_scripted
    if is_scripted.any() and not is_scripted.all():
        own, built = (only_cells(few, np.flatnonzero(side)) for side in (is_scripted, ~is_scripted))
        built = replace(built, starts_by_script=False, balance_at=None, last_state=None)
        parts = [in_fork(partial(_baseline, *each)) for each in ((own, cell), (built, None))]
        found = _together(parts, is_scripted[few.mesh.cell])
    elif like and not few.membrane.rest_is_given.all():
        found = in_fork(partial(_baseline, few, cell))
    else:
        return None
    return by_segment(found, like.segment) if like else found


def _baseline(model: Model, cell: ScriptCell | None) -> Baseline:
    cable = Cable(model, cell)
    found = baseline_of(model, cable)[0]
    return replace(found, passed=present_currents(cable)) if found.passed is None else found


def _together(parts: list[Baseline], is_first: Bools) -> Baseline:
    """Of the segments of a script's cells, and of all the others."""

    def joined(first: Any, second: Any) -> Floats:
        whole = np.empty((*np.shape(first)[:-1], is_first.size))
        whole[..., is_first], whole[..., ~is_first] = first, second
        return whole

    def of_states(first: State, second: State) -> State:
        return {n: joined(first.get(n, np.nan), second.get(n, np.nan)) for n in first | second}

    own, built = parts
    starts = [each.start or each.state for each in parts]
    return replace(
        own,
        state=of_states(own.state, built.state),
        passed=joined(own.passed, built.passed),
        start=of_states(*starts) if own.start or built.start else None,
        cautions=[*own.cautions, *built.cautions],
    )


class LikeCable(Cable):
    """For the fast engine. It reads as the whole model's cable would, but cannot be stepped."""

    def __init__(self, model: Model, like: LikeCells, built: Cable) -> None:
        """`built` is the cable of `like.model`."""
        mesh = model.mesh
        self._model, self._built, self._segment = model, built, like.segment
        self.cell, self.live_code, self.synapses = built.cell, built.live_code, []
        self.sections = [built.sections[number] for number in like.section.tolist()]
        self.segments = [built.segments[number] for number in like.segment.tolist()]
        self.runs = np.split(np.lexsort((mesh.index, mesh.section)), np.cumsum(mesh.counts)[:-1])
        self.capacitance, self.area, self.volume = by_segment(
            [built.capacitance, built.area, built.volume], like.segment
        )
        self.has = by_segment(built.has, like.segment)
        self._copied = copied_circuit(
            built.circuit(), like.model.mesh.cell, like.segment, mesh.roots
        )
        self._given: dict[str, Floats] = {}  # what has been set since, and may differ among them

    def get(self, name: str) -> Floats:
        return self._given[name] if name in self._given else self._built.get(name)[self._segment]

    def set(self, name: str, values: Floats | float) -> None:
        self._given[name] = np.where(np.isnan(values), self.get(name), values)

    def insert(self, name: str, segments: Ints) -> None:
        self._built.insert(name, self._segment[segments])
        section = self._model.mesh.section
        self.has[name] = np.isin(section, section[segments])

    def circuit(self) -> Circuit:
        return self._copied
