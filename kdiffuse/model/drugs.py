"""Which densities each `channel_scale` of [[schedule]] multiplies, and by how much in time."""

import re
from collections.abc import Callable

from kdiffuse._util.errors import InputError, choices
from kdiffuse.model.description import Insert, ScaledDensity
from kdiffuse.model.introspection import Introspection, Mechanism
from kdiffuse.model.mechanisms import has_unit_of_density
from kdiffuse.model.membrane import pump_name
from kdiffuse.model.neuropil import CHANNELS as NEUROPIL_CHANNELS
from kdiffuse.model.neuropil import neuropil_of
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.physics.setup import Timeline
from kdiffuse.scenario.schema import Scenario

Targets = list[tuple[str, str]]  # mechanisms, each with one of its parameters
_NAMED_AS_DENSITY = re.compile(r"[gp]\w*(bar|max)", re.I)


def scaled_densities(
    scenario: Scenario,
    resolved: ResolvedCell,
    added: list[Insert],
    introspect: Callable[[], Introspection],
) -> dict[str, ScaledDensity]:
    """By NEURON's name. Each name in the schedule is a drug, and two on one channel multiply."""
    if not any(change.channel_scale for change in scenario.schedule):
        return {}
    others = {name for section in resolved.mechanisms for name in section}
    others |= {insert.mechanism for insert in added}
    mechanisms = [introspect().mechanisms[name] for name in sorted(others)]
    channels = _built_in(resolved) | {m.declared.name: _densities(m) for m in _passing(mechanisms)}
    parameters = {
        f"{parameter}_{m.declared.name}": [(m.declared.name, parameter)]
        for m in _passing(mechanisms)
        for parameter in m.parameters
    }
    of_neuropil = NEUROPIL_CHANNELS if neuropil_of(scenario) else ()
    drugs: dict[str, Timeline] = {}
    scaled: dict[str, ScaledDensity] = {}
    for index, change in enumerate(scenario.schedule):
        for given, level in change.channel_scale.items():
            key = f"schedule.{index}.channel_scale.{given}"
            if given.strip().lower() in {*of_neuropil} - {*channels}:
                continue
            name = _known_name(given, channels, parameters, key)
            if name not in drugs:
                drugs[name] = Timeline(1)
                targets = (parameters | channels)[name]
                _check(targets, name, scenario, added, key)
                for mechanism, parameter in targets:
                    new = ScaledDensity(key, mechanism, [])
                    scaled.setdefault(f"{parameter}_{mechanism}", new).factors.append(drugs[name])
            drugs[name].change(change.at, level, change.wash_time)
    return scaled


def _built_in(resolved: ResolvedCell) -> dict[str, Targets]:
    """Each by its SUFFIX and by its density's key without "g_"; "na" and "k" are all of a kind."""
    names: dict[str, Targets] = {}
    for channel in resolved.channels:
        own = channel.region_key.removeprefix("g_")
        kinds = [kind for kind in ("na", "k") if own.startswith(kind)]
        for name in dict.fromkeys([*kinds, own or channel.mechanism, channel.mechanism]):
            names.setdefault(name, []).append((channel.mechanism, "gbar"))
    return names


def _passing(mechanisms: list[Mechanism]) -> list[Mechanism]:
    """Those that pass a current. One from the Channel Builder declares none."""
    return [m for m in mechanisms if m.declared.currents or m.declared.nonspecific or not m.source]


def _densities(mechanism: Mechanism) -> Targets:
    return [
        (mechanism.declared.name, name)
        for name, parameter in mechanism.parameters.items()
        if has_unit_of_density(parameter) or _NAMED_AS_DENSITY.fullmatch(name)
    ]


def _known_name(
    given: str, channels: dict[str, Targets], parameters: dict[str, Targets], key: str
) -> str:
    known = [*channels, *parameters]
    alike = [name for name in known if name.lower() == given.strip().lower()]
    if given in known or len(alike) == 1:
        return given if given in known else alike[0]
    densities = [f"{p}_{name}" for name, own in channels.items() for m, p in own if m == name]
    several = [name for name in densities if name in parameters]
    remedy = choices(given, [*channels, *several]) if channels else "Add one with [[channel]]."
    raise InputError(f"{key}: this cell has no channel of that name. {remedy}")


def _check(targets: Targets, name: str, scenario: Scenario, added: list[Insert], key: str) -> None:
    if not targets:
        raise InputError(
            f"{key}: no PARAMETER of {name} has the unit or the name of a density. Name the one to "
            f"scale as NEURON does, as in channel_scale = {{ density_{name} = 0.2 }}."
        )
    for mechanism, _ in targets:
        if mechanism == pump_name(scenario):
            raise InputError(f"{key}: {mechanism} is the cell's pump. Use pump_scale.")
        if mechanism == "pas":
            raise InputError(
                f"{key}: pas becomes the leaks that hold the ions at rest, which cannot change "
                "during a run. Give the conductance that the drug blocks a mechanism of its own."
            )
        if any(insert.frozen and insert.mechanism == mechanism for insert in added):
            raise InputError(
                f"{key}: {mechanism} is frozen, which makes it part of the leak, where no drug "
                "reaches it. Take out one of the two."
            )
