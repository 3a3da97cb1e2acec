"""Where and how often a run is recorded."""

import itertools
import math

import numpy as np

from kdiffuse.cells.locations import Locations
from kdiffuse.errors import InputError
from kdiffuse.model.description import Electrode, Recording
from kdiffuse.scenario.schema import Scenario

SITE_SPACING = 110.0  # µm at most, so that a spike cannot be taken for the one before it
DEFAULT_SAMPLES = 50_000
DEFAULT_VALUES = 1_000_000  # samples times locations
DEFAULT_STOPS = 12  # locations along the main path
MOST_SNAPSHOTS = 12
SNAPSHOT_LENGTH, FINEST_SNAPSHOT = 15.0, 0.01  # ms


def default_locations(scenario: Scenario, places: Locations) -> list[str]:
    """The soma and points along the main path. The last is the probe."""
    mesh = places.mesh
    if scenario.cell.morphology:
        near, far = (mesh.distance[places.point(n, "")] for n in ("proximal_axon", "distal_axon"))
        between = [f"axon@{distance:.0f}" for distance in np.linspace(near, far, 6)[1:-1]]
        return ["soma", "proximal_axon", *dict.fromkeys(between), "distal_axon"]
    if scenario.cell.model == "pv_interneuron":
        numbers = _thinned(range(3, scenario.cell.branch_points, 2))
        between = [f"axon{number}" for number in numbers]
        return ["soma", "initial_segment", "proximal_axon", *between, "distal_axon"]
    *before, last = _thinned(range(1, scenario.cell.boutons + 1))
    return ["soma", *(f"bouton{number}" for number in before), f"axon{last}", f"bouton{last}"]


def _thinned(numbers: range) -> list[int]:
    return list(numbers[:: -max(1, math.ceil(len(numbers) / DEFAULT_STOPS))])[::-1]


def make_recording(
    scenario: Scenario, places: Locations, duration: float, electrodes: list[Electrode]
) -> Recording:
    record, dt = scenario.record, scenario.run.dt
    landmarks = default_locations(scenario, places)
    names = landmarks if record.locations is None else record.locations
    if not names:
        raise InputError("record.locations: the list is empty. Name at least one location.")
    calcium = places.points(record.calcium, "record.calcium")
    locations = places.points(names, "record.locations")
    if len(set(locations.values())) < places.mesh.size:  # else a sum would count a segment twice
        locations |= calcium
    interval = record.interval or _default_interval(duration, dt, len(locations))
    if interval < dt * (1 - 1e-9):
        raise InputError(
            f"record.interval: {interval:g} ms is shorter than run.dt, {dt:g} ms. "
            "Lengthen the interval, or shorten run.dt."
        )
    labels = {e.segment: places.mesh.names[e.segment] for e in electrodes}
    for group in places.points(landmarks, ""), locations:
        labels |= {segment: name for name, segment in group.items()}
    sites, site_parent = _sites(places, labels)
    probe = labels[places.point(landmarks[-1], "")]
    onsets = np.sort(np.concatenate([[], *(electrode.onset for electrode in electrodes)]))
    lags = np.round(np.arange(0, SNAPSHOT_LENGTH, max(dt, FINEST_SNAPSHOT)), 9)
    snapshots = min(MOST_SNAPSHOTS, onsets.size, DEFAULT_VALUES // (lags.size * len(locations)))
    chosen = np.linspace(0, onsets.size - 1, snapshots).round().astype(np.int64)
    return Recording(
        locations=locations,
        sites=sites,
        site_parent=np.array(site_parent),
        probe=probe,
        interval=interval,
        samples=int(duration / interval + 1e-9) + 1,
        spike_threshold=record.spike_threshold,
        currents=record.currents,
        fluxes=record.fluxes,
        calcium=list(dict.fromkeys(calcium.values())),
        snapshot_pulses=chosen + 1,
        snapshot_onsets=onsets[chosen],
        lags=lags,
    )


def _default_interval(duration: float, dt: float, locations: int) -> float:
    shortest = max(dt, duration / min(DEFAULT_SAMPLES, DEFAULT_VALUES / locations))
    ladder = (digit * 10**power / 10 for power in itertools.count() for digit in (1, 2, 5))
    return next(interval for interval in ladder if interval >= shortest)


def _sites(places: Locations, labels: dict[int, str]) -> tuple[dict[str, int], list[int]]:
    """The labelled segments, with more on the paths to them wherever a gap would be too long."""
    mesh = places.mesh
    needed = np.zeros(mesh.size, dtype=bool)
    needed[list(labels)] = True
    for segment in range(mesh.size - 1, 0, -1):
        needed[mesh.parent[segment]] |= needed[segment]
    segments: list[int] = []
    parents: list[int] = []
    nearest = {-1: -1}  # the last site on the way to each segment
    for segment in np.flatnonzero(needed).tolist():
        above = nearest[segment] = nearest[mesh.parent[segment]]
        gap = mesh.distance[segment] - mesh.distance[segments[above]] if above >= 0 else 0
        if segment in labels or gap > SITE_SPACING:
            nearest[segment] = len(segments)
            segments.append(segment)
            parents.append(above)
    return {labels.get(segment, mesh.names[segment]): segment for segment in segments}, parents
