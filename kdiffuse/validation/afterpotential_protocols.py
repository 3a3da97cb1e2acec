"""The protocols of Kamiya 2019, as changes to the scenario kamiya-2019."""

from typing import Any

RESTS = (-80, -90, -100)  # mV
E_K_LEVELS = (-65, -75, -85, -95, -105)  # mV
STEP_CURRENTS = (1, 0, -1, -2, -3, -4, -5, -6)  # pA
CAPACITANCES = (0.5, 1, 2)  # µF/cm²; the paper's text gives none
STEP_START = 10.0  # ms

# The paper's 1 µm mesh is kept for the spike of its Fig. 1. The rest use a coarser one, for speed.
_COARSE = {"run.max_segment_length": 4}
_PASSIVE = {"g_na": 0, "g_k": 0}


def _at(rest: int, **at_last_site: float) -> dict[str, Any]:
    changes: dict[str, Any] = _COARSE | ({"cell.resting_potential": rest} if rest != -80 else {})
    if at_last_site:
        changes["region"] = [{"where": ["axon10", "bouton10"], **at_last_site}]
    return changes


def _step(picoamperes: float, duration: float) -> dict[str, Any]:
    step = {"kind": "step", "location": "bouton10", "start": STEP_START, "duration": duration}
    return step | {"amplitude": picoamperes / 1000}


_DIRECT = {"stimulus.location": "bouton10", "stimulus.width": 0.2}
_SPIKE_ON_STEP = {"location": "soma", "start": 80, "count": 1}

PROTOCOLS: dict[str, dict[str, Any]] = {
    "1A": {"run.duration": 50},
    "1B": {
        "run.duration": 50,
        "region": [
            {"where": [f"{part}{n}" for n in (8, 9, 10) for part in ("axon", "bouton")], **_PASSIVE}
        ],
    },
    "1E": _COARSE | {"stimulus": [_step(-4, 500)], "run.duration": 550, "record.interval": 0.5},
    **{f"rest{rest}": _at(rest) for rest in RESTS},
    **{f"passive{rest}": _at(rest, **_PASSIVE) for rest in RESTS},
    **{f"no-k{rest}": _at(rest, g_k=0) for rest in RESTS[::2]},
    **{f"direct{rest}": _at(rest) | _DIRECT for rest in RESTS[::2]},
    **{f"e-k{e_k}{rest}": _at(rest, e_k=e_k) for rest in RESTS[::2] for e_k in E_K_LEVELS},
    **{
        f"passive-e-k{e_k}{rest}": _at(rest, e_k=e_k, **_PASSIVE)
        for rest in RESTS[::2]
        for e_k in E_K_LEVELS[::4]
    },
    **{
        f"step{current:+}{rest}": _at(rest)
        | {
            "stimulus": [_step(current, 150), _SPIKE_ON_STEP],
            "run.duration": 160,
            "record.locations": ["bouton10"],
            "record.interval": 0.05,
        }
        for rest in RESTS[::2]
        for current in STEP_CURRENTS
    },
    **{f"c-m-{c_m}": _at(-80, capacitance=c_m, **_PASSIVE) for c_m in CAPACITANCES},
}
