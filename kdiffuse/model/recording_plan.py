"""Where and how often a run is recorded."""

import itertools

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse._util.errors import InputError
from kdiffuse.model.description import Electrode, LoosePatches, Recording, by_identity
from kdiffuse.model.joining import GroupLocations
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.locations import DISTAL_SHARE, Locations
from kdiffuse.morphology.mesh import Mesh, path_lengths
from kdiffuse.recordings.paired import window_of_run
from kdiffuse.scenario.schema import Scenario

SITE_SPACING = 110.0  # µm at most, so that a spike cannot be taken for the one before it
NEARLY_AS_FAR = 0.7  # share of the longest path at which the usual place of arrival is kept
DEFAULT_SAMPLES = 50_000
DEFAULT_VALUES = 1_000_000  # samples times locations
MOST_SNAPSHOTS = 12
SNAPSHOT_LENGTH, FINEST_SNAPSHOT = 15.0, 0.01  # ms


def make_recording(
    scenario: Scenario, resolved: ResolvedCell, duration: float, electrodes: list[Electrode]
) -> Recording:
    record, dt = scenario.record, scenario.run.dt
    assert dt
    places, mesh = resolved.places, resolved.places.mesh
    cell = mesh.cell
    landmarks = {segment: name for name, segment in places.points(resolved.landmarks, "").items()}
    by_cell = _sites_of_cells(scenario, resolved) if resolved.placement else None
    ends = places_of_arrival(scenario, resolved, landmarks, electrodes) if by_cell is None else {}
    usual = [*resolved.landmarks, *(name for i, name in ends.items() if i not in landmarks)]
    names = usual if record.locations is None else record.locations
    if not names:
        raise InputError("record.locations: the list is empty. Name at least one location.")
    calcium = places.points(record.calcium, "record.calcium")
    locations = places.points(names, "record.locations")
    if len(set(locations.values())) < places.mesh.size:  # else a sum would count a segment twice
        locations |= calcium
    is_brisk = bool(record.electrodes or record.currents or any(e.cycle for e in electrodes))
    interval = record.interval or _default_interval(duration, dt, len(locations), is_brisk)
    if interval < dt * (1 - 1e-9):
        raise InputError(
            f"record.interval: {interval:g} ms is shorter than run.dt, {dt:g} ms. "
            "Lengthen the interval, or shorten run.dt."
        )
    if by_cell is None:
        excitable = np.broadcast_to(resolved.excitable, mesh.size)
        anchors = [i for i in landmarks if excitable[i]] + list(ends)
        anchors += [_nearest(mesh, excitable, electrode.segment) for electrode in electrodes]
        tracked, others = _tracked(mesh, excitable, anchors), [each.segment for each in electrodes]
    else:
        tracked, others = np.zeros(mesh.size, bool), by_cell.ravel().tolist()
    patches = _patches(scenario, places)
    others += [patches.soma, *patches.locations.values()] if patches else []
    # A tracked site's name appears in the verdicts, so it must not come from what is recorded.
    labels = {i: mesh.names[i] for i in others} | {i: name for name, i in locations.items()}
    labels |= {i: landmarks.get(i, mesh.names[i]) for i in np.flatnonzero(tracked).tolist()} | ends
    segments = sorted(labels)
    onsets = np.sort(np.concatenate([[], *(e.onset for e in electrodes if cell[e.segment] == 0)]))
    lags = np.round(np.arange(0, SNAPSHOT_LENGTH, max(dt, FINEST_SNAPSHOT)), 9)
    snapshots = min(MOST_SNAPSHOTS, onsets.size, DEFAULT_VALUES // (lags.size * len(locations)))
    chosen = np.linspace(0, onsets.size - 1, snapshots).round().astype(np.int64)
    return Recording(
        locations=locations,
        sites={labels[segment]: segment for segment in segments},
        site_parent=_site_parents(mesh, tracked, segments),
        cell_sites=None if by_cell is None else np.searchsorted(segments, by_cell),
        tracked=tracked[segments],
        arrival=list(ends.values()),
        interval=interval,
        samples=int(duration / interval + 1e-9) + 1,
        spike_threshold=record.spike_threshold,
        block_level=np.array([own.block_level for own in scenario.cells])[cell],
        currents=record.currents,
        fluxes=record.fluxes,
        calcium=list(dict.fromkeys(calcium.values())),
        patches=patches,
        snapshot_pulses=chosen + 1,
        snapshot_onsets=onsets[chosen],
        lags=lags,
        keeps_peaks=record.interval is None,
    )


def places_of_arrival(
    scenario: Scenario, resolved: ResolvedCell, names: dict[int, str], electrodes: list[Electrode]
) -> dict[int, str]:
    """The segments at which spikes should arrive, cell by cell, with their names."""
    places, mesh = resolved.places, resolved.places.mesh
    excitable, cell = np.broadcast_to(resolved.excitable, mesh.size), mesh.cell
    ends = {i: name for name, i in places.points(scenario.record.arrival, "record.arrival").items()}
    for number, own in enumerate(resolved.cells):
        if number not in cell[list(ends)]:
            probe = int(mesh.roots[number]) + own.places.point(own.probe, "")
            stimuli = [electrode for electrode in electrodes if cell[electrode.segment] == number]
            far = _far_from_stimuli(mesh, probe, excitable, stimuli)
            ends[far] = names.get(far, mesh.names[far])
    return dict(sorted(ends.items(), key=lambda end: cell[end[0]]))


def _sites_of_cells(scenario: Scenario, resolved: ResolvedCell) -> Ints:
    """The segments of `Recording.cell_sites`. A record.arrival is meant of every cell named."""
    places, key = resolved.places, "record.arrival"
    assert isinstance(places, GroupLocations)
    found = np.empty((len(resolved.cells), 2), np.int64)
    for own, alike in by_identity(resolved.cells):
        first, probe = (own.places.point(name, "") for name in (own.landmarks[0], own.probe))
        excitable = np.broadcast_to(own.excitable, own.places.mesh.size)
        found[alike] = _nearest(own.places.mesh, excitable, first), probe
    found += places.mesh.roots[:, None]
    for name in reversed(scenario.record.arrival):
        named, bare = places.split(name, key)
        cells = named or list(range(len(found)))
        found[cells, 1] = places.in_each(cells, bare, key)
    return found


def _patches(scenario: Scenario, places: Locations) -> LoosePatches | None:
    record, key = scenario.record, "record.axon_attached"
    attached = [name for name in record.axon_attached if not places.is_beyond(name)]
    if not attached:
        return None
    return LoosePatches(
        soma=places.point("soma", key) if places.mesh.of_kind("soma").any() else 0,
        locations=places.points(attached, key),
        threshold=record.soma_threshold,
        onset_rate=record.onset_rate,
        **window_of_run(record.axon_window, record.axon_delay),
    )


def _default_interval(duration: float, dt: float, locations: int, is_brisk: bool) -> float:
    """A spike's currents, or the phases of a pulse, need samples finer than 0.1 ms."""
    shortest = max(dt, duration / min(DEFAULT_SAMPLES, DEFAULT_VALUES / locations))
    ladder = (
        digit * 10**power / (1000 if is_brisk else 10)
        for power in itertools.count()
        for digit in (1, 2, 5)
    )
    return next(interval for interval in ladder if interval >= shortest)


def _far_from_stimuli(mesh: Mesh, usual: int, excitable: Bools, electrodes: list[Electrode]) -> int:
    """The segment at which arrival is judged by default.

    For a stimulus at the soma or in a dendrite it is the cell's usual one. For a stimulus in the
    axon it is the farthest of the soma and the axon's ends, on another branch if there is one.
    """
    stimuli = [e.segment for e in electrodes if e.onset.size and not e.conductance]
    is_axon = mesh.is_axon
    if not is_axon[stimuli].any():
        return usual
    away = np.min([path_lengths(mesh.parent, mesh.distance, i) for i in stimuli], axis=0)
    children = np.bincount(mesh.parent[is_axon & (mesh.parent >= 0)], minlength=mesh.size)
    root = mesh.path_to(usual)[0]
    ends, beside = [usual], []
    for tip in np.flatnonzero(is_axon & (children == 0) & np.isfinite(away)).tolist():
        path = np.array(mesh.path_to(tip))
        if not (path := path[np.argmin(away[path]) :]).size or not excitable[path].any():
            continue
        crosses_fork = (children[path[:-1]] > 1).any() or not is_axon[path[0]]
        ends.append(_short_of_the_end(path[excitable[path]], away))
        if crosses_fork:
            beside += (
                [ends[-1], usual] if usual in path[children[path].argmax() + 1 :] else ends[-1:]
            )
    if is_axon[root]:  # a cable with no soma has an end there too
        path = np.array(mesh.path_to(stimuli[0]))[::-1]
        ends += [_short_of_the_end(path[excitable[path]], away)] if excitable[path].any() else []
    else:
        ends.append(_nearest(mesh, excitable, root))
    # A twig beside the stimulus would say little of where the spike went.
    ends = [i for i in beside if away[i] >= (1 - NEARLY_AS_FAR) * away[ends].max()] or ends
    farthest = max(ends, key=lambda i: away[i])
    return usual if usual in ends and away[usual] >= NEARLY_AS_FAR * away[farthest] else farthest


def _short_of_the_end(path: Ints, away: Floats) -> int:
    """A segment near the end of a path that leads away from the stimulus."""
    start, end = away[path[[0, -1]]]
    return int(path[np.argmin(abs(away[path] - start - DISTAL_SHARE * (end - start)))])


def _nearest(mesh: Mesh, among: Bools, segment: int) -> int:
    if among[segment]:
        return segment
    return int(np.where(among, path_lengths(mesh.parent, mesh.distance, segment), np.inf).argmin())


def _tracked(mesh: Mesh, excitable: Bools, anchors: list[int]) -> Bools:
    """The anchors, and more wherever a gap would be too long on their paths or in the axon."""
    parent, distance = mesh.parent.tolist(), mesh.distance.tolist()
    tracked = np.isin(np.arange(mesh.size), anchors)
    covered = (tracked | mesh.is_axon).tolist()
    for segment in range(mesh.size - 1, -1, -1):
        if covered[segment] and parent[segment] >= 0:
            covered[parent[segment]] = True
    # A root that joins branches is tracked even if it is passive, as they are linked through it.
    joins = np.bincount(mesh.parent[np.array(covered)] + 1, minlength=mesh.size + 1)[1:] > 1
    last = {-1: -np.inf}  # µm from the soma of the last site on the way to each segment
    for segment in np.flatnonzero(covered).tolist():
        is_due = distance[segment] - last[parent[segment]] > SITE_SPACING
        tracked[segment] |= is_due and (
            excitable[segment] or (parent[segment] < 0 and joins[segment])
        )
        last[segment] = distance[segment] if tracked[segment] else last[parent[segment]]
    return tracked


def _site_parents(mesh: Mesh, tracked: Bools, segments: list[int]) -> Ints:
    number = {segment: site for site, segment in enumerate(segments) if tracked[segment]}
    if not number:
        return np.full(len(segments), -1)
    nearest = {-1: -1}  # the last tracked site on the way to each segment
    for segment, above in enumerate(mesh.parent.tolist()):
        nearest[segment] = number.get(segment, nearest[above])
    return np.array([nearest[above] for above in mesh.parent[segments].tolist()])
