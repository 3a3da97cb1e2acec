"""What NEURON makes of the user's code: its mechanisms, and the cell that its script builds."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

from kdiffuse.cells.found import FoundSection
from kdiffuse.workers.job import Code
from kdiffuse.workers.nmodl import Declared
from kdiffuse.workers.pool import carry_out

MOST_KEPT = 8


class Parameter(NamedTuple):
    unit: str
    is_local: bool  # RANGE, and not GLOBAL


class Mechanism(NamedTuple):
    declared: Declared
    parameters: dict[str, Parameter]  # without the suffix
    states: tuple[str, ...]  # as NEURON names them, with the suffix and any index


@dataclass(frozen=True)
class Survey:
    mechanisms: dict[str, Mechanism]
    sections: list[FoundSection]  # parents first
    points: dict[str, int]  # how many the cell has of each point process
    celsius: float
    potential: float  # mV from which the script starts
    notes: list[str]  # what was taken out or turned off


_kept: dict[object, Survey] = {}
_lock = threading.Lock()


def survey(code: Code) -> Survey:
    key = (code.identity, code.script, code.celsius)
    with _lock:
        if key not in _kept:
            if len(_kept) == MOST_KEPT:
                del _kept[next(iter(_kept))]
            (_kept[key],) = carry_out(None, code)
        return _kept[key]
