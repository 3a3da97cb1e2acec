"""What each electrode drives into the cell, step by step."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import indices
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.run_state import HOLD_TIME, Pipettes
from kdiffuse.model.description import Cycle, Electrode, Model
from kdiffuse.morphology.mesh import SHEATHED, Mesh, path_lengths
from kdiffuse.physics.constants import AMOL_PER_ELECTRODE_CHARGE

PIPETTE_REACH = 100.0  # µm along a fiber over which its ions enter; assumed


def make_pipettes(model: Model, conductance: Floats) -> Pipettes:
    """`conductance` is the µS of each segment's membrane at rest."""
    electrodes = model.electrodes
    cell = model.mesh.cell
    by_cell = np.bincount(cell, conductance)[cell[[electrode.segment for electrode in electrodes]]]
    parts = [_filled_shares(model.mesh, electrode.segment) for electrode in electrodes]
    filled_by = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    filled = np.array([segment for part in parts for segment in part], int)
    shares = np.array([share for part in parts for share in part.values()])
    charge, booked, bias = np.zeros((3, len(electrodes)))
    return Pipettes(
        segments=indices([electrode.segment for electrode in electrodes]),
        conductance=np.array([electrode.conductance for electrode in electrodes], dtype=float),
        charge=charge,
        booked=booked,
        filled=indices(filled),
        filled_by=indices(filled_by),
        amol=AMOL_PER_ELECTRODE_CHARGE * model.fibers[filled] * shares,
        injected=np.zeros(filled.size),
        hold=np.array([electrode.hold for electrode in electrodes], dtype=float),
        bias=bias,
        gain=by_cell * model.numerics.ion_dt / HOLD_TIME,
    )


def _filled_shares(mesh: Mesh, segment: int) -> dict[int, float]:
    """How a pipette's ions are shared out. In one thin segment they would pile up without limit."""
    if mesh.kinds[mesh.section[segment]] in ("soma", "node", *SHEATHED):
        return {segment: 1}
    root, end = np.searchsorted(mesh.cell, mesh.cell[segment] + np.arange(2)).tolist()
    own = slice(root, end)
    away = path_lengths((mesh.parent[own] - root).clip(-1), mesh.distance[own], segment - root)
    within = ((PIPETTE_REACH - away) / mesh.length[own] + 0.5).clip(0, 1)
    area = within * mesh.radius[own] * mesh.length[own]
    return {root + at: area[at] / area.sum() for at in np.flatnonzero(area).tolist()}


def field_gains(fields: list[Floats], circuit: Circuit) -> Floats:
    """nA into each segment for 1 nA of each electrode: Σ G (the neighbour's potential − its own).

    A fork has no membrane, so the potential outside it cancels.
    """
    return np.array([circuit.inflow(field) for field in fields]).reshape(-1, circuit.segments)


def make_drives(electrodes: list[Electrode], dt: float) -> list["Drive"]:
    """The cells of a population share one, unless each has pulses of its own."""
    made: dict[tuple[object, ...], Drive] = {}
    keys = [
        (
            each.stimulus,
            each.is_eased,
            np.hstack([each.onset, each.width, each.amplitude]).tobytes(),
        )
        for each in electrodes
    ]
    for key, electrode in zip(keys, electrodes, strict=True):
        made[key] = made.get(key) or Drive(electrode, dt)
    return [made[key] for key in keys]


class Drive:
    """One electrode's nA above its baseline. Each step gets its mean, so the charge is exact."""

    def __init__(self, electrode: Electrode, dt: float) -> None:
        self._electrode, self._dt = electrode, dt
        if electrode.waveform:
            edges, values = electrode.waveform[0], electrode.waveform[1] - electrode.baseline
            last = values[-1] if electrode.conductance else 0
            self._level = np.append(values[:-1], last)
            spans = np.diff(edges)
            self._slope = np.append(np.diff(values) / np.where(spans > 0, spans, np.inf), 0)
        else:
            edges = np.concatenate([[0], electrode.onset, electrode.onset + electrode.width])
            jumps = np.concatenate([[0], electrode.amplitude, -electrode.amplitude])
            order = np.argsort(edges, kind="stable")
            edges, self._level = edges[order], jumps[order].cumsum()
            self._level[abs(self._level) < 1e-12 * max(1, abs(jumps).max())] = 0
            self._slope = np.zeros(edges.size)
        # In steps, with an edge that rounding has put beside a step's border back on it.
        self._edges = np.append(-2, np.round(edges / dt, 6))
        self._level, self._slope = np.append(0, self._level), np.append(0, self._slope * dt)
        self._ends = np.append(self._edges[1:], np.inf)
        spans = np.diff(self._edges)
        self._charge = np.append(
            0, (spans * (self._level[:-1] + self._slope[:-1] * spans / 2)).cumsum()
        )

    def over(self, first: int, stop: int) -> Floats:
        """For the steps from `first`, which may be -1."""
        if self._electrode.is_eased:
            means = self._means(first - 1, stop)
            return (means[1:] + means[:-1]) / 2
        return self._means(first, stop)

    def _means(self, first: int, stop: int) -> Floats:
        borders = np.arange(first, stop + 1.0)
        if self._electrode.cycle:
            return self._cycles(self._electrode.cycle, borders)
        low, high = np.searchsorted(self._edges, borders[[0, -1]], side="right") - 1
        if low == high and not self._slope[low]:
            return np.full(stop - first, self._level[low])
        piece = low - 1 + np.searchsorted(self._edges[low : high + 1], borders, side="right")
        since, level, slope = borders - self._edges[piece], self._level[piece], self._slope[piece]
        charge = self._charge[piece] + since * (level + slope * since / 2)
        whole = self._ends[piece[:-1]] >= borders[1:]
        return np.where(whole, (level + slope * (since + 0.5))[:-1], np.diff(charge))

    def in_steps_ending(self, times: Floats) -> Floats:
        steps = np.rint(times / self._dt).astype(int) - 1
        return self.over(steps[0], steps[-1] + 1)[steps - steps[0]]

    def _cycles(self, cycle: Cycle, borders: Floats) -> Floats:
        electrode, dt, drive = self._electrode, self._dt, np.zeros(borders.size - 1)
        length = electrode.width.max(initial=0)
        low, high = np.searchsorted(electrode.onset, borders[[0, -1]] * dt - [length, 0])
        for onset, amplitude in zip(
            electrode.onset[low:high] / dt - borders[0], electrode.amplitude[low:high], strict=True
        ):
            first, stop = max(0, int(onset)), min(drive.size, int(onset + length / dt) + 1)
            since = (np.arange(first, stop + 1) - onset) * dt
            charge = _charge_of(cycle, since.clip(0, length))
            # Rounded, so that a flat phase has one level and a pause none.
            drive[first:stop] += amplitude * np.round(np.diff(charge) / dt, 8)
        return drive


def _charge_of(cycle: Cycle, time: Floats) -> Floats:
    """The integral in ms of a wave whose first phase has the height 1."""
    whole, within = np.divmod(time, cycle.period)
    if cycle.shape == "sine":
        return cycle.phase / np.pi * (1 - np.cos(np.pi * np.minimum(within / cycle.phase, 2)))
    first = np.minimum(within, cycle.phase)
    if cycle.shape == "monophasic":
        return whole * cycle.phase + first
    return first - (within - cycle.phase - cycle.interphase).clip(0, cycle.phase)
