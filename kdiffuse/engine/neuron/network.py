"""The cells of a script's network, and what drives them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.engine.neuron import synapses
from kdiffuse.engine.neuron.loading import mechanisms_in
from kdiffuse.engine.process.job import in_fork
from kdiffuse.model.introspection import Code

MOST_CELLS, MOST_CONNECTIONS = 5_000, 1_000_000
LASTING = 10_000.0  # ms for which a drive must go on to be background; assumed
LOOKS, LAST_LOOKS = 500, 10  # at an amplitude in that time; one that moves in the last goes on
STAGGER = 50.0  # ms over which a script may spread the onsets of its background; assumed


def populations_of(code: Code) -> dict[str, list[list[Any]]]:
    """The sections of each cell, by its template or class. A bare section is no cell."""
    number = {section: index for index, section in enumerate(h.allsec())}
    trees = [root.wholetree() for root in number if root.parentseg() is None]
    cells = [
        sorted(tree, key=number.__getitem__) for tree in trees if any(map(mechanisms_in, tree))
    ]
    if not cells:
        raise InputError(
            f"{code.source} builds no section that has a mechanism. If it only defines a procedure "
            "or a class that builds the network, name that with cell.call."
        )
    _check_size(code, len(cells), "cells", MOST_CELLS)
    _check_size(code, int(h.List("NetCon").count()), "NetCons", MOST_CONNECTIONS)
    found = defaultdict(list)
    for sections in cells:
        found[_kind(sections[0])].append(sections)
    by_label = defaultdict(list)
    for kind, alike in found.items():
        labels = [_label(sections[0]) for sections in alike]
        is_split = all(labels) and 1 < len(set(labels)) < len(labels)
        for label, sections in zip(labels, alike, strict=True):
            by_label[label if is_split else kind].append(sections)
    return by_label


def _label(section: Any) -> str:
    """A Python class may build cells of several types, and print them as in PV[3] or PV_3."""
    named = re.fullmatch(r"([A-Za-z]\w*?)(\[\d+\]|[_ ]?\d+)", str(section.cell()), re.ASCII)
    return named[1] if named else ""


def _check_size(code: Code, count: int, things: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{code.source} builds {count:,} {things}, and the limit is {limit:,}. Make the "
            "network smaller."
        )


def _kind(section: Any) -> str:
    """With no template or class, it is what is left of a name such as pyramid_soma[3]."""
    if (owner := section.cell()) is not None:
        name = synapses.name_of(owner) if hasattr(owner, "hname") else type(owner).__name__
    else:
        name = re.sub(r"(?i)^__nrnsec.*|^<.*>|soma|\d", "", section.name()).partition(".")[0]
    return "_".join(re.findall("[A-Za-z][A-Za-z0-9]*", name)) or "cells"


class Drive(NamedTuple):
    """A network's electrodes, and the artificial cells that fire with no input.

    Those that are on from the start and go on are its background. Others are stimuli, even if they
    last until `tstop`: a pump sized for a drive that ends would drain the cells afterwards.
    """

    steady_currents: list[Any]
    pulses: list[Any]
    steady_sources: list[Any]
    timed_sources: list[Any]


def drive_of_network() -> Drive:
    """Once NEURON is initialized."""
    end, drive = h.t + LASTING, Drive([], [], [], [])
    clamps = [each for each in h.List("IClamp") if each.has_loc() and each.dur]
    is_played = clamps and synapses.timed_code()
    courses = in_fork(lambda: _amplitudes(clamps)) if is_played else np.zeros((len(clamps), 2))
    for clamp, amplitude in zip(clamps, courses, strict=True):
        is_steady = clamp.delay <= h.t + STAGGER and clamp.delay + clamp.dur >= end
        if is_steady and np.ptp(amplitude) and not np.ptp(amplitude[-LAST_LOOKS:]):
            is_steady = False
            if amplitude[0] == amplitude[-1] != 0:  # a holding current, under what is played
                drive.steady_currents.append(holding := h.IClamp(clamp.get_segment()))
                holding.amp = amplitude[0]  # it stays off until it is given a duration
        (drive.steady_currents if is_steady else drive.pulses).append(clamp)
    points = synapses.points_in(h.allsec())
    others = [p for p in points if synapses.role_of(p) == "electrode" and hasattr(p, "i")]
    if others := [point for point in others if synapses.name_of(point) != "IClamp"]:
        drive.pulses.extend(compress(others, in_fork(lambda: _fall_silent(others))))
    links = [link for link in h.List("NetCon") if link.syn() and link.active()]
    driven = {link.syn() for link in links}
    senders = dict.fromkeys(link.pre() for link in links)
    sources = [
        each
        for each in senders
        if each is not None and each not in driven and synapses.role_of(each) == "spike source"
    ]
    lasting = in_fork(lambda: _fire_throughout(sources, links, end)) if sources else []
    for source, lasts in zip(sources, lasting, strict=True):
        (drive.steady_sources if lasts else drive.timed_sources).append(source)
    return drive


def _looks() -> Iterator[float]:
    """For a fork of the process. It skips ahead, to times that follow no rhythm."""
    for link in h.List("NetCon"):
        link.active(0)
    for time in h.t + np.geomspace(1, LASTING, LOOKS):
        synapses.deliver_until(time)
        yield time


def _amplitudes(clamps: list[Any]) -> Floats:
    """nA as the script's code changes them, [clamp, time]."""
    return np.transpose([[clamp.amp for clamp in clamps] for _ in _looks()])


def _fall_silent(electrodes: list[Any]) -> list[bool]:
    """Whether each ends by passing no current at any potential, as a gap junction never does."""
    chance, currents = np.random.default_rng(0), []
    for _ in _looks():
        currents.append([each.i for each in electrodes])
        for each in electrodes:
            each.get_segment().v = chance.uniform(-80, -50)
    return [not own.any() for own in np.transpose(currents[-2 * LAST_LOOKS :])]


def _fire_throughout(sources: list[Any], links: list[Any], end: float) -> list[bool]:
    """Whether each is silent, at the start and at the end, for at most twice its longest pause."""
    for link in links:
        link.active(0)
    start, taps = h.t, [(h.NetCon(source, None), h.Vector()) for source in sources]
    for tap, times in taps:
        tap.record(times)
    synapses.deliver_until(end)
    silences = (np.diff([start + STAGGER, *times, end]) for _, times in taps)
    return [bool(gaps[[0, -1]].max() <= 2 * gaps[1:-1].max(initial=0)) for gaps in silences]
