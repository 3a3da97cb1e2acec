"""What each [[channel]] puts into the cell, and which mechanisms no cell here can have."""

import re

import numpy as np

from kdiffuse._util.errors import InputError, choices, listed
from kdiffuse._util.notes import Note
from kdiffuse.model.carriers import likely_ion
from kdiffuse.model.description import Insert
from kdiffuse.model.introspection import Code, Introspection, Mechanism, Parameter
from kdiffuse.model.membrane import pump_name
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.scenario.schema import AddedChannel, Scenario

OUR_VARIABLES = {"ki", "ko", "ek", "nai", "nao", "ena", "cli", "clo", "ecl"}
NOT_CHANNELS = (
    "kd_balance",
    "kd_calcium",
    "kd_near",
    "kd_pump",
    "fastpas",
    "morphology",
    "capacitance",
)
_DENSITY = re.compile(r"(s|mho|siemens)/[a-z]+\^?2$|^cm/s(ec)?$|^[mu]a/cm2$", re.I)


def has_unit_of_density(parameter: Parameter) -> bool:
    return bool(_DENSITY.search(parameter.unit.replace(" ", "")))


def objection(name: str, found: Introspection) -> str:
    """Why no cell here can have this mechanism, if so."""
    if name == "extracellular":
        return "`extracellular` is no channel, and only a cell's script can insert it."
    if written := sorted(OUR_VARIABLES.intersection(found.mechanisms[name].declared.writes)):
        return f"The mechanism {name} writes {listed(written)} itself, which kdiffuse must compute."
    return f"{name} cannot be used here." * (name in NOT_CHANNELS)


def blind_spots(scenario: Scenario, found: Introspection, added: list[Insert]) -> list[Note]:
    """Cautions about channels that move an ion and do not feel it."""
    used = {name for section in found.sections for name in (*section.mechanisms, *section.synapses)}
    used |= {insert.mechanism for insert in added}
    return [
        Note(
            "blind_channel",
            f"{name} passes {ion.capitalize()} but never reads e{ion} in its equations, so it "
            f"cannot feel the {ion.capitalize()} that accumulates. Give it USEION {ion} READ "
            f"e{ion}, and drive its current by v - e{ion}.",
            f"{name}.{ion}",
        )
        for name in sorted(used.intersection(found.feels) - {pump_name(scenario)})
        for ion in ("k", "na", "cl")
        if f"i{ion}" in found.mechanisms[name].declared.currents
        and not found.feels[name] & {f"e{ion}", f"{ion}i", f"{ion}o"}
    ]


def renamed_ions(names: list[str], scenario: Scenario, found: Introspection) -> dict[str, str]:
    """Each ion of these mechanisms that seems to be K, Na or Cl, and that has no alias."""
    declared = [found.mechanisms[name].declared for name in names]
    passed = [ion for each in declared for ion in each.ions if f"i{ion}" in each.currents]
    told = getattr(scenario.cell, "ion_aliases", {})
    return {ion: like for ion in passed if ion not in told and (like := _resembles(ion, found))}


def unnamed_currents(
    names: list[str], told: dict[str, str], found: Introspection
) -> dict[str, str]:
    """Each nonspecific current of these mechanisms that seems to be K or Na, and has no alias."""
    return {
        f"{current}_{name}": like
        for name in names
        if not (found.mechanisms[name].declared.is_point or undeclared_current(name, found))
        for current in found.mechanisms[name].declared.nonspecific
        if f"{current}_{name}" not in told
        and (like := likely_ion(found.mechanisms[name].source, current))
    }


def undeclared_current(name: str, found: Introspection) -> str:
    """Why a channel is refused whose one current follows E_K or E_Na, and is not that ion's."""
    declared, driving = (
        found.mechanisms[name].declared,
        found.feels.get(name, set()) & {"ek", "ena"},
    )
    if declared.currents or len(declared.nonspecific) != 1 or len(driving) != 1:
        return ""
    ion = driving.pop()[1:]
    return (
        f"{name} drives a NONSPECIFIC_CURRENT by e{ion}, so it would move no {ion.capitalize()}. "
        f"Call that current i{ion} in its file, and declare it with USEION {ion} WRITE i{ion}."
    )


def _resembles(ion: str, found: Introspection) -> str:
    """K, Na or Cl, if an ion of another name seems to be that, by its name or its reversal."""
    charge = found.charges[ion]
    if ion in ("k", "na", "cl") or abs(charge) != 1:
        return ""
    reversals = [e for section in found.sections for e in section.ions.get(f"e{ion}", [])]
    if ion.lower().startswith("cl") or (charge < 0 and reversals):
        return "Cl"
    if re.match(r"[sb]?k", ion, re.I) or max(reversals, default=0) < -65:
        return "K"
    return "Na" if re.match("na", ion, re.I) or min(reversals, default=0) > 35 else ""


def added_channels(
    scenario: Scenario, resolved: ResolvedCell, code: Code, found: Introspection
) -> list[Insert]:
    has = [set(own) for own in resolved.mechanisms] or [
        {channel.mechanism for channel in cell.channels}
        for cell in resolved.cells
        for _ in cell.places.mesh.counts
    ]
    inserts = []
    for index, channel in enumerate(scenario.channel):
        key = f"channel.{index}"
        name = _mechanism_name(code, channel, found, key)
        if reason := undeclared_current(name, found):
            raise InputError(f"{key}: {reason}")
        for ion, like in renamed_ions([name], scenario, found).items():
            raise InputError(
                f"{key}: {name} passes the ion {ion}, which seems to be {like} and would neither "
                f"move nor feel it. Write USEION {like.lower()} in its file, or if it is another "
                "ion, give it a name unlike that one."
            )
        inserts.append(_insert(channel, found.mechanisms[name], resolved, has, key))
        for section in inserts[-1].sections:
            has[section].add(name)
    return inserts


def check_pump(
    scenario: Scenario, resolved: ResolvedCell, added: list[Insert], found: Introspection
) -> None:
    name = pump_name(scenario)
    inserted = {own for section in resolved.mechanisms for own in section}
    inserted |= {item.mechanism for item in added} | {item.mechanism for item in resolved.channels}
    both = [
        n for n in sorted(inserted) if {"ina", "ik"} <= {*found.mechanisms[n].declared.currents}
    ]
    if name not in both:
        fault = "does not WRITE both ina and ik" if name in inserted else "is not in this cell"
        remedy = choices(name, both) if both else "Insert a pump with a [[channel]] or the script."
        raise InputError(f"pump.mechanism: '{name}' {fault}. {remedy}")
    if any(item.frozen and item.mechanism == name for item in added):
        raise InputError(
            f"channel: {name} is the cell's pump. Freeze it with pump.frozen, not with frozen here."
        )


def _mechanism_name(code: Code, channel: AddedChannel, found: Introspection, key: str) -> str:
    if channel.name:
        name, key = channel.name.strip(), f"{key}.name"
        if name not in found.mechanisms:
            usable = [n for n, m in found.mechanisms.items() if not m.declared.is_point]
            usable = [n for n in usable if n not in (*NOT_CHANNELS, "extracellular")]
            raise InputError(f"{key}: there is no mechanism '{name}'. {choices(name, usable)}")
    else:
        key = f"{key}.file"
        name = code.suffixes[key]
    if name not in found.mechanisms or found.mechanisms[name].declared.is_point:
        raise InputError(
            f"{key}: {channel.file or name} is not a channel with a SUFFIX. A point process can "
            "be placed by a cell's script."
        )
    if reason := objection(name, found):
        raise InputError(f"{key}: {reason} Take this entry out.")
    return name


def _insert(
    channel: AddedChannel,
    mechanism: Mechanism,
    resolved: ResolvedCell,
    has: list[set[str]],
    key: str,
) -> Insert:
    mesh, name = resolved.places.mesh, mechanism.declared.name
    chosen = np.zeros(mesh.size, dtype=bool)
    chosen[resolved.places.area(channel.where, f"{key}.where")] = True
    sections = np.unique(mesh.section[chosen]).tolist()
    values, constants = {}, {}
    for given, value in channel.set.items():
        parameter = _parameter(given, mechanism, f"{key}.set")
        if mechanism.parameters[parameter].is_local:
            values[f"{parameter}_{name}"] = np.where(chosen, value, np.nan)
        elif any(name in has[section] for section in np.unique(mesh.section[~chosen])):
            raise InputError(
                f"{key}.set.{given}: this is GLOBAL in {name}, so it cannot differ from place to "
                'place. Make it RANGE in the file, or set it in an entry with where = ["all"].'
            )
        else:
            constants[f"{parameter}_{name}"] = value
    # NEURON inserts by section. In the rest of a section that is newly given it, it is shut.
    beside = np.isin(mesh.section, [s for s in sections if name not in has[s]]) & ~chosen
    if beside.any():
        densities = [
            f"{parameter}_{name}"
            for parameter, declared in mechanism.parameters.items()
            if declared.is_local and has_unit_of_density(declared)
        ]
        if not densities:
            raise InputError(
                f"{key}.where: this is part of a section, and {name} has no RANGE parameter with "
                "the unit of a density by which to shut it in the rest. Name whole sections."
            )
        for density in densities:
            values[density] = np.where(beside, 0, values.get(density, np.nan))
    return Insert(name, sections, values, constants, channel.frozen)


def _parameter(given: str, mechanism: Mechanism, key: str) -> str:
    name = mechanism.declared.name
    for candidate in given, given.removesuffix(f"_{name}"):
        if candidate in mechanism.parameters:
            return candidate
        alike = [known for known in mechanism.parameters if known.lower() == candidate.lower()]
        if len(alike) == 1:
            return alike[0]
    raise InputError(
        f"{key}.{given}: {name} has no such parameter. {choices(given, mechanism.parameters)}"
    )
