"""Copies of a script's cell, one for each further group of fibers.

A script can build its cell only once, so its sections are copied after its init() has run.
"""

from itertools import compress
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Bools
from kdiffuse._util.errors import InputError, listed
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.introspect import rxd_species
from kdiffuse.engine.neuron.loading import ions_in, mechanisms_in, with_a_pointer
from kdiffuse.engine.neuron.user_script import ScriptCell
from kdiffuse.model.description import Model


def with_copies(cell: ScriptCell, model: Model) -> list[Any]:
    """They have the first's shape and mechanisms, and have yet to be given its values."""
    sections = cell.sections
    check_copies(cell, model)
    made, names = list(sections), list(compress(model.mesh.section_names, _of_script(model)))
    while len(made) < len(names):
        copies = {own: _copy(own, names[len(made) + n]) for n, own in enumerate(sections)}
        for own, copy in copies.items():
            if (parent := own.parentseg()) is not None:
                copy.connect(copies[parent.sec](parent.x), own.orientation())
        made += copies.values()
    return made


def _of_script(model: Model) -> Bools:
    """For each section."""
    mesh = model.mesh
    return np.bincount(mesh.section, mesh.is_scripted[mesh.cell]) > 0


def check_copies(cell: ScriptCell, model: Model) -> None:
    source, sections, mesh = model.code.source, cell.sections, model.mesh
    if (count := mesh.is_scripted.sum()) == 1 and not model.placement:
        return
    key, others = ("population", "cells") if model.placement else ("fiber", "groups")
    points = sorted({synapses.name_of(point) for point in synapses.passing_current(sections)})
    if points and model.code.synapses:
        raise InputError(
            f"{key}: {source} has point processes ({listed(points)}), which cannot be copied to "
            f'the other {others}. Set cell.synapses = "off", and drive each with a [[stimulus]].'
        )
    reasons = with_a_pointer(sections) + cell.live_code + ["rxd species"] * bool(rxd_species())
    if reasons:
        remedy = "Use one group, with ions.active_fraction standing for its silent neighbours."
        if model.placement:
            remedy = "Have the script build all the cells, and set cell.network = true."
        raise InputError(
            f"{key}: {source} has {listed(reasons)}, which cannot be copied to the other "
            f"{others}. {remedy}"
        )
    for insert in model.membrane.inserts:
        rows = [np.isin(mesh.section, insert.sections), *insert.values.values()]
        rows = [row[mesh.is_scripted[mesh.cell]].reshape(count, -1) for row in rows]
        if not all(np.allclose(row, row[0], rtol=0, atol=0, equal_nan=True) for row in rows):
            raise InputError(
                f"channel: {insert.mechanism} differs between the {others}, but the copies of a "
                "script's cell must be alike. Take the name before the colon out of `where`."
            )


def _copy(own: Any, name: str) -> Any:
    copy = h.Section(name=name)
    copy.nseg, copy.Ra, copy.rallbranch = own.nseg, own.Ra, own.rallbranch
    for n in range(own.n3d()):
        copy.pt3dadd(own.x3d(n), own.y3d(n), own.z3d(n), own.diam3d(n))
    if not own.n3d():
        copy.L = own.L
        for segment, original in zip(copy, own, strict=True):
            segment.diam = original.diam
    for mechanism in mechanisms_in(own):
        copy.insert(mechanism)
    for ion in (f"{ion}_ion" for ion in ions_in(own)):
        copy.insert(ion)
        # NEURON packs the five settings of an ion into one number, in another order than it takes.
        packed = int(h.ion_style(ion, sec=own))
        style = packed & 3, packed >> 3 & 3, packed >> 5 & 1, packed >> 6 & 1, packed >> 2 & 1
        h.ion_style(ion, *style, sec=copy)
    return copy
