"""How long a new bath takes to reach the cell, and whether the run must first wait for it."""

import math

from kdiffuse._util.notes import Note
from kdiffuse.physics.constants import DIFFUSION, K
from kdiffuse.scenario.schema import Scenario

FIRST_ZERO_OF_J0 = 2.405
WASH_IN = 8  # exchange times before the first stimulus; so many, as the glia buffer a new bath
ARRIVAL = 2  # exchange times, in which most of a new bath arrives
LONGEST_WAIT = 6000.0  # ms; assumed. The space is filled at once, so this is for the cell's gates.


def slowest_exchange(scenario: Scenario) -> float:
    """ms: the longest time constant with which any part of the cell meets the bath, or 0."""
    if tissue := scenario.tissue:  # the slowest mode of its shape, whose glia take no part
        length = tissue.in_slice[1] / math.pi
        if tissue.size:
            curvature = math.pi * math.hypot(*(1 / side for side in tissue.open_sides))
            length = 1 / curvature if curvature else 0
        if tissue.radius:
            length = tissue.radius / (math.pi if tissue.active_radius else FIRST_ZERO_OF_J0)
        return (length * scenario.ions.periaxonal_tortuosity) ** 2 / DIFFUSION[K]
    times = [scenario.ions.bath_exchange_time, *(r.bath_exchange_time for r in scenario.region)]
    return max((time for time in times if time and math.isfinite(time)), default=0)


def bath_reaches_the_cell(scenario: Scenario) -> bool:
    return slowest_exchange(scenario) > 0


def is_sealed_in_its_bath(scenario: Scenario) -> bool:
    """A box with no open face is taken to have lain in the bath until the run began."""
    is_sealed = bool(scenario.box) and not bath_reaches_the_cell(scenario)
    return is_sealed and (
        scenario.run.start in ("auto", "bath", "settled") or _starts_anew(scenario)
    )


def _starts_anew(scenario: Scenario) -> bool:
    """A network is driven from time 0, so that its bath must be there by then."""
    return scenario.is_network and scenario.run.start == "script"


def wait_for_bath(scenario: Scenario, first_stimulus: float | None) -> float:
    """ms that the cell must spend in its bath before time 0, unless it can be settled there."""
    ions, run = scenario.ions, scenario.run
    if _starts_anew(scenario) or (is_sealed_in_its_bath(scenario) and run.start != "settled"):
        return LONGEST_WAIT * (ions.bath_k != ions.reference_k)
    onsets = [first_stimulus, *(source.start for source in scenario.source)]
    first_stimulus = min((onset for onset in onsets if onset is not None), default=None)
    is_left_open = run.start == "auto" and not run.wash_in and first_stimulus is not None
    if ions.bath_k == ions.reference_k or not (is_left_open or run.start == "bath"):
        return 0.0
    left = WASH_IN * slowest_exchange(scenario) - (first_stimulus or 0)
    return min(max(0.0, left), LONGEST_WAIT)


def ends_before_its_bath(scenario: Scenario, wait: float) -> list[Note]:
    """A caution for a run that is to show a bath arrive in tissue, and is too short for that."""
    ions, run, slowest = scenario.ions, scenario.run, slowest_exchange(scenario)
    changes = [(change.at, change.bath_k) for change in scenario.schedule if change.bath_k]
    is_arriving = run.start in ("auto", "rest") and not wait
    if ions.bath_k and ions.bath_k != ions.reference_k and is_arriving:
        changes.insert(0, (-run.wash_in, ions.bath_k))
    if not (scenario.tissue and changes and run.duration) or ions.mode == "fixed":
        return []
    at, bath = changes[0]
    if not 0 < run.duration - at < ARRIVAL * slowest:
        return []
    return [
        Note(
            "ends_before_bath",
            f"The run ends before the bath of {bath:g} mM K has reached the cell, which takes "
            f"about {math.ceil(ARRIVAL * slowest / 1000):,} s in this tissue. Lengthen "
            'run.duration, or start in that bath with ions.bath_k and run.start = "bath".',
        )
    ]
