"""Finds the spikes of many cells, at a cost that grows only in proportion to their number.

It does not ask what started each one. It only sets apart a rise that a stimulus made by itself.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.record.currents import axoplasm_terms
from kdiffuse.engine.record.spikes import NEXT, Balances, Pulses, SpikeTracker
from kdiffuse.engine.stepping import CLAMP_CURRENT
from kdiffuse.model.description import Electrode, Model, pulse_table

Column = Callable[[str, int], int]  # the log's column for a variable of a segment or electrode


def cell_tracker(
    model: Model, circuit: Circuit, nanofarads: Floats, calcium: Ints, column: Column
) -> tuple[SpikeTracker, Bools]:
    """A tracker of all the sites, and which of them a voltage clamp holds."""
    mesh, recording = model.mesh, model.recording
    segments = np.array(list(recording.sites.values()))
    in_section: dict[int, list[int]] = defaultdict(list)
    for number, electrode in enumerate(model.electrodes):
        if electrode.field is None:
            in_section[mesh.section[electrode.segment]].append(number)
    fields = list(model.fields)
    reaching = [fields + in_section.get(section, []) for section in mesh.section[segments].tolist()]
    held = np.isin(segments, [each.segment for each in model.electrodes if each.conductance])

    # Each site goes through pulses of its own, up to one that never comes.
    tables = [_pulses_of([model.electrodes[number] for number in own]) for own in reaching]
    onset, width, amplitude = np.hstack(tables)
    excites = np.where(amplitude > 0, 1, -1)
    pulses = Pulses(onset.copy(), onset + width, 0 * excites, excites, np.ones((1, segments.size)))
    balances = _balances(model, circuit, nanofarads, reaching, column)
    levels = recording.block_level[segments]
    tracker = SpikeTracker(recording.spike_threshold, pulses, balances, held, calcium, levels)
    tracker.kept["memory"][:, NEXT] = np.cumsum([0, *(table.shape[1] for table in tables[:-1])])
    return tracker, held


def _pulses_of(electrodes: list[Electrode]) -> Floats:
    """Onsets, widths and amplitudes. From outside, a current of either sign can lift a site."""
    onset, width, amplitude, which = pulse_table(electrodes)
    is_outside = np.array([each.field is not None for each in electrodes], bool)[which]
    table = onset, width, np.where(is_outside, abs(amplitude), amplitude)
    return np.hstack([table, [[np.inf], [0], [0]]])


def _balances(
    model: Model, circuit: Circuit, nanofarads: Floats, reaching: list[list[int]], column: Column
) -> Balances:
    """At each site that a field reaches, or a pipette in its section."""
    mesh, segments = model.mesh, np.array(list(model.recording.sites.values()))
    chosen = np.flatnonzero(list(map(len, reaching)))
    cell = mesh.cell[segments[chosen]]
    turn = np.arange(cell.size) - np.searchsorted(cell, cell)
    acting = np.array([0.0, 1.0] if model.numerics.backward else [0.5, 0.5])
    inside = axoplasm_terms(model)
    terms: list[tuple[int, int, Floats]] = []
    for sites in (chosen[turn == number] for number in np.unique(turn)):
        # No current passes between cells, so one sum gives the µS around a site in each of them.
        links = circuit.inflow(np.isin(np.arange(mesh.size), segments[sites]).astype(float))
        linked = np.flatnonzero(links)
        of_cell = np.split(linked, np.searchsorted(linked, mesh.roots[1:]))
        for site, at in zip(sites.tolist(), segments[sites].tolist(), strict=True):
            around = of_cell[mesh.cell[at]].tolist() or [at]
            for i in around:
                terms += [(site, column(n, i), acting * links[i] / nanofarads[at]) for n in inside]
            for number in reaching[site]:
                gain = float(model.electrodes[number].segment == at)
                if (field := model.electrodes[number].field) is not None:
                    # The potential under any myelin includes the field.
                    gain = 0 if model.ions.sheath else float(links[around] @ field[around])
                if gain:
                    weight = np.array([0, gain / nanofarads[at]])
                    terms.append((site, column(CLAMP_CURRENT, number), weight))
    return as_balances(sorted(terms, key=lambda term: term[0]), segments.size)


def as_balances(terms: list[tuple[int, int, Floats]], sites: int) -> Balances:
    """From the site, column and weights of each term, in order of site."""
    return Balances(
        np.searchsorted([term[0] for term in terms], np.arange(sites + 1)),
        np.array([term[1] for term in terms], np.int64),
        np.array([term[2] for term in terms]).reshape(-1, 2),
    )
