"""How a script started and ended a simulation that it ran as it loaded.

`finitialize(-70)` and `continuerun(500)` leave no trace in `v_init` and `tstop`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.errors import InputError
from kdiffuse.model.introspection import Code

NEURONS_TSTOP = 5.0  # ms


class OwnRun:
    """To be made before the script is loaded, so that its handler runs ahead of the script's."""

    def __init__(self) -> None:
        self._potentials: dict[tuple[int, float], float] = {}  # mV, by section and place
        self._v_init, self._inputs = h.v_init, 0
        self._at_start = self._note_start
        self._handler = h.FInitializeHandler(0, lambda: self._at_start())

    def close(self) -> None:
        """After the first init()."""
        del self._handler

    def _note_start(self) -> None:
        self._potentials = {place: segment.v for place, segment in _segments()}
        self._v_init, self._inputs = h.v_init, _inputs()

    def adopt(self, code: Code, *, has_own_init: bool) -> None:
        """Once it has loaded. Its own init() stands, and so does a `v_init` that was set since."""
        has_run, self._at_start = h.t > 0, self._start_alike
        if has_run and code.network and _inputs() < self._inputs:
            raise InputError(
                f"{code.source} ran with connections or electrodes that were gone when it ended, "
                "as a function's own variables are. Keep them in a variable of the script, or "
                "name a function that builds and returns everything with cell.call."
            )
        if has_run and h.tstop == NEURONS_TSTOP:
            h.tstop = round(h.t, 3)
        if not has_run or has_own_init or h.v_init != self._v_init:
            self._potentials = {}
        if self._potentials:
            h.v_init = float(np.median([*self._potentials.values()]))

    def _start_alike(self) -> None:
        """Within finitialize(), once that has set each potential to `v_init`."""
        for place, segment in _segments() if self._potentials else ():
            segment.v = self._potentials.get(place, segment.v)


def _segments() -> Iterator[tuple[tuple[int, float], Any]]:
    """A key that held the section itself would keep it alive."""
    return (((hash(sec), each.x), each) for sec in h.allsec() for each in sec.allseg())


def _inputs() -> int:
    links = sum(link.syn() is not None for link in h.List("NetCon"))
    return links + int(h.List("IClamp").count())
