"""The thresholds of some fibers of a nerve, each as `threshold` finds it for that fiber alone.

Fibers that differ only in the fields that reach them are built once, and each search starts from
the answer for a like fiber. Neither changes an answer.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from kdiffuse._util.errors import FastEngineRefusal, KdiffuseError
from kdiffuse._util.notes import packed
from kdiffuse.cells.cell import BuiltCell
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.engine.search import likeness
from kdiffuse.engine.verification import verify
from kdiffuse.model.build import Plan
from kdiffuse.model.description import LikeFiber, Model, Search
from kdiffuse.model.extracellular import field_of, make_fields
from kdiffuse.model.myelin import segment_under_myelin
from kdiffuse.model.nerve import one_fiber
from kdiffuse.model.numerics import segment_for_fields
from kdiffuse.model.recording_plan import places_of_arrival
from kdiffuse.model.resolved_cell import ResolvedCell, resolve_built
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import Current
from kdiffuse.scenario.tissue_tables import Fiber
from kdiffuse.studies import excitation
from kdiffuse.studies.batch.points import INPUTS
from kdiffuse.studies.excitation import ACTIVATION, Found, NoThreshold, Searched
from kdiffuse.studies.execution import Watcher

Known = list[tuple[float, float]]
COLUMNS = "threshold", "threshold_below", "reason", "comment", "cautions"


def kind_of(fiber: Fiber) -> tuple[str, float, int]:
    """Fibers may be alike if this is. In its order, neighbours are nearly so."""
    return fiber.group, getattr(fiber.cell, "diameter", 0), getattr(fiber.cell, "nodes", 0)


class _Build(NamedTuple):
    """A cell that is built once, and the fibers that are searched in it."""

    group: str
    stimulus: int  # its index for a fiber alone
    plans: dict[str, Plan]
    model: Model

    def process(self) -> object:
        """Builds share one if this is the same: then none leaves in NEURON what another feels."""
        model = self.model
        leaves_more = model.code.identity or model.membrane.own_pump or model.engine != "fast"
        return id(self) if leaves_more else self.group


@dataclass(frozen=True)
class Thresholds:
    """A task for the runner, whose scenario is the nerve."""

    fibers: tuple[Fiber, ...]
    stimulus: int
    tolerance: float

    def __call__(self, nerve: Scenario, watch: Watcher) -> Arrays:
        rows, builds, known, inputs = {}, [], Known(), ""
        alone = {fiber.name: one_fiber(nerve, fiber) for fiber in self.fibers}
        for (group, *_), alike in groupby(self.fibers, kind_of):
            waiting = {fiber.name: alone[fiber.name] for fiber in alike}
            while name := next(iter(waiting), None):
                if (index := _own_index(nerve, self.stimulus, waiting[name])) is None:
                    rows[name] = _row(f"stimulus.{self.stimulus} is a pipette in another fiber.")
                    del waiting[name]
                    continue
                with _naming(nerve, name):
                    builds.append(self._build(str(group), index, waiting))
                waiting = {n: own for n, own in waiting.items() if n not in builds[-1].plans}
                watch(0)
        for _, together in groupby(builds, _Build.process):
            first, *others = together
            assert first.model.search
            wanted = first.model.search._replace(
                known=(*known,), then=(*(b.model for b in others),)
            )
            inputs = first.model.code.inputs
            with closing(carry_out(replace(first.model, search=wanted), first.model.code)) as found:
                for build in first, *others:
                    for name, plan in build.plans.items():
                        with _naming(nerve, name):
                            known += likeness(trials := next(found))
                            answer = self._finished(alone[name], build.stimulus, (plan, trials))
                        rows[name] = _row(answer)
                        watch(0)
                next(found, None)  # so that its worker is kept
        columns = zip(*(rows[fiber.name] for fiber in self.fibers), strict=True)
        point = dict(zip(COLUMNS, columns, strict=True)) | {"status": "ok", INPUTS: inputs}
        return {name: np.array(values) for name, values in point.items()}

    def _build(self, group: str, index: int, waiting: dict[str, Scenario]) -> _Build:
        """For the first fiber and those like it."""
        first = next(iter(waiting.values()))
        ends = excitation.amplitudes(first, index)
        low, high = ends.values
        plan = replace(plan_run(load_scenario(first, {ends.key: high})), is_point=True)
        verify(plan)
        plans = _like_plans(plan, waiting)
        fibers = (LikeFiber(p.model.electrodes, p.model.recording.probe) for p in plans.values())
        wanted = Search(False, low, high, self.tolerance, fibers=(*fibers,))
        return _Build(group, index, plans, excitation.searching(plan, ends.key, wanted))

    def _finished(self, alone: Scenario, index: int, first: Searched) -> Found | str:
        try:
            return excitation.least_amplitude(
                alone, index, ACTIVATION, self.tolerance, progress=False, first=first
            )
        except NoThreshold as error:
            place = first[0].model.recording.probe
            return f"No spike reached {place} at any value up to {error.strongest}."


@contextmanager
def _naming(nerve: Scenario, fiber: str) -> Iterator[None]:
    try:
        yield
    except KdiffuseError as error:
        if isinstance(error, FastEngineRefusal) or not nerve.fiber:
            raise
        raise type(error)(f"The fiber {fiber}: {error}") from None


def _row(found: Found | str) -> tuple[float, float, str, str, str]:
    if isinstance(found, str):
        return np.nan, np.nan, found, "", ""
    notes, cautions = packed(found.plan.notes), packed(excitation.cautions_on(found))
    return found.least.value, found.below.value, "", notes, cautions


def _own_index(nerve: Scenario, stimulus: int, alone: Scenario) -> int | None:
    """A fiber alone lacks the pipettes that are in others."""
    given = nerve.stimulus[stimulus]
    if getattr(given, "electrode", None):
        return _outside(alone)[_outside(nerve).index(stimulus)]
    place = given.model_dump(include={"fiber", "location"})
    for index, own in enumerate(alone.stimulus):
        is_there = (given.location or "").endswith(own.location or "")
        if is_there and own.model_copy(update=place) == given:
            return index
    return None


def _outside(scenario: Scenario) -> list[int]:
    return [n for n, each in enumerate(scenario.stimulus) if getattr(each, "electrode", None)]


def _like_plans(plan: Plan, fibers: dict[str, Scenario]) -> dict[str, Plan]:
    """The first one's, and those of fibers that have its cell and mesh, and can use its sites."""
    (name, first), *others = fibers.items()
    plans, cell, model = {name: plan}, first.cell, plan.model
    if not others or first.fiber or not isinstance(cell, BuiltCell):
        return plans
    resolved = resolve_built(plan.scenario, cell)
    drafted: Callable[[], ResolvedCell] = cache(lambda: resolve_built(first, cell))
    sites = {segment: name for name, segment in model.recording.sites.items()}

    def limit(scenario: Scenario) -> float | None:
        """What the electrodes ask of the mesh."""
        if first.run.max_segment_length or getattr(cell, "is_mrg", False):
            return None
        if model.ions.sheath:
            return segment_under_myelin(scenario, drafted().places.mesh)
        return min(segment_for_fields(scenario, drafted().places.mesh), cell.longest_segment())

    own_limit = limit(first)
    for name, alone in others:
        with suppress(KdiffuseError):  # it is met again when this one comes first
            if _but_electrodes(alone) != _but_electrodes(first) or limit(alone) != own_limit:
                continue
            scenario = plan.scenario.model_copy(update={"electrode": alone.electrode})
            fields, doubts = make_fields(scenario, plan.places)
            electrodes = list(model.electrodes)
            for number in model.fields:
                stimulus = scenario.stimulus[electrodes[number].stimulus]
                assert isinstance(stimulus, Current)
                field = field_of(stimulus, fields, "")
                assert field is not None
                segment = int(abs(field).argmax())
                electrodes[number] = replace(electrodes[number], field=field, segment=segment)
            probe, *_ = places_of_arrival(scenario, resolved, {}, electrodes)
            if arrival := sites.get(probe):
                recording = replace(model.recording, arrival=[arrival])
                cautions = [c for c in plan.cautions if c.code != "near_electrode"]
                plans[name] = replace(
                    plan,
                    scenario=scenario,
                    model=replace(model, electrodes=electrodes, recording=recording),
                    cautions=list(dict.fromkeys([*cautions, *doubts])),
                )
    return plans


def _but_electrodes(scenario: Scenario) -> dict[str, object]:
    return vars(scenario) | {"electrode": None}
