"""Gives the current of a synapse, or a mechanism's NONSPECIFIC_CURRENT, to K, Na or Cl.

For a mechanism, a copy of its file is rewritten. The current keeps its own reversal potential,
which then moves by as much as the ion's does. The file may have variables of its own with the ion's
names, such as `ek`. Those get the ending OWN, which NEURON is not shown, so that a script can still
set them.
"""

import math
import re

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.model.nmodl import Declared
from kdiffuse.physics.constants import CL, NA, K

OWN = "_kdown"
# RANGE variables that are added: a current's own reversal, an ion's at rest, and 1 once that is set
OWN_REVERSAL, RESTING_REVERSAL, FOLLOWS = "kd_e_", "kd_rest_", "kd_follows"
PLAUSIBLE = {"K": (-150, -50), "Na": (20, 100)}  # mV of reversal
INHIBITORY = -40.0  # mV: a synapse that reverses below this is taken to pass Cl,
BEYOND_CL = -90.0  # mV: or below this K, as one of GABA-B receptors does; assumed

_NAMES = r"\w+(?:\s*,\s*\w+)*"
_COMMENT = re.compile(r"(?s)(VERBATIM.*?ENDVERBATIM)|COMMENT.*?ENDCOMMENT|(?:[:?]|TITLE)[^\n]*")
_DRIVING_FORCE = re.compile(r"\(\s*v\s*([-+])\s*([\w.]+)\s*\)")


def likely_ion(source: str, current: str) -> str:
    """Na or K, if the current's name or its reversal's says so, and that reversal's value may."""
    text = _without_comments(source)
    forces = map(_driving_force, _assignments(current).findall(text))
    reversal = next((force[2] for force in forces if force), "")
    named = re.match(r"i_?(na|k)", current, re.I) or re.match(r"e_?(na|k)", reversal, re.I)
    if not named:
        return ""
    value = re.search(rf"\b{reversal}\s*=\s*(-?\d+)", text) if reversal else None
    low, high = PLAUSIBLE[ion := named[1].capitalize()]
    return ion if not value or low <= int(value[1]) <= high else ""


def with_carriers(source: str, declared: Declared, ions: dict[str, str]) -> str:
    """`ions` has NEURON's name for the ion of each current."""
    text, statements, sums = _without_comments(source), "", ""
    used, added = (*declared.reads, *declared.writes), dict.fromkeys(ions.values())
    clashes = {name for x in added for name in (f"e{x}", f"i{x}", f"{x}i", f"{x}o")} - set(used)

    def own(code: str) -> str:
        return re.sub(r"\w+", lambda word: word[0] + OWN * (word[0] in clashes), code)

    text = own(text)
    for current, ion in ions.items():
        text = _following(text, own(current), ion, f"{current}_{declared.name}")
        statements += f" RANGE {own(current)}, {OWN_REVERSAL}{current}"
        text = text.replace(f"{OWN_REVERSAL}{own(current)} =", f"{OWN_REVERSAL}{current} =")
        text += f"ASSIGNED {{ {OWN_REVERSAL}{current} }}\n"
    for ion in added:
        names = f"e{ion}", f"i{ion}", f"{ion}i", f"{ion}o"
        reads = [name for name in names if name in (*declared.reads, f"e{ion}")]
        writes = [name for name in names if name in (*declared.writes, f"i{ion}")]
        text = re.sub(
            rf"\bUSEION\s+{ion}\b(\s+(READ|WRITE)\s+{_NAMES})*(\s+VALENCE\s+\S+)?", "", text
        )
        statements += f" USEION {ion} READ {', '.join(reads)} WRITE {', '.join(writes)}"
        statements += " VALENCE -1" * (ion == "cl") + f" RANGE {RESTING_REVERSAL}{ion}"
        parts = [own(current) for current in ions if ions[current] == ion]
        sums += f" i{ion} = {' + '.join([f'i{ion}'] * (f'i{ion}' in used) + parts)}\n"
        text += "".join(f"ASSIGNED {{ {name} }}\n" for name in names[:2] if name not in used)
        text += f"PARAMETER {{ {RESTING_REVERSAL}{ion} = 0 }}\n"
    statements += "".join(
        f" NONSPECIFIC_CURRENT {own(name)}" for name in declared.nonspecific if name not in ions
    )
    text = re.sub(rf"\bNONSPECIFIC_CURRENT\s+{_NAMES}", "", text)
    text = _at_end_of("NEURON", text, f"{statements} RANGE {FOLLOWS} ")
    return _at_end_of("BREAKPOINT", text, sums) + f"PARAMETER {{ {FOLLOWS} = 0 }}\n"


def _without_comments(source: str) -> str:
    return _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), source)


def _assignments(current: str) -> re.Pattern[str]:
    return re.compile(rf"(?s)\b{current}\s*=(?!=).*?(?=\b\w+\s*=|[{{}}])")


def _driving_force(statement: str) -> re.Match[str] | None:
    """Its one (v - e). A gate may have one of its own, with a name unlike a reversal's."""
    forces = list(_DRIVING_FORCE.finditer(statement))
    forces = [force for force in forces if force[2][0] in "eE"] or forces
    return forces[0] if len(forces) == 1 else None


def _following(text: str, current: str, ion: str, key: str) -> str:
    def moved(found: re.Match[str]) -> str:
        if not (force := _driving_force(statement := found[0])):
            return statement
        sign, reversal = force.groups()
        shift = f" - {FOLLOWS}*(e{ion} - {RESTING_REVERSAL}{ion})" * (reversal != f"e{ion}")
        noted = f"{OWN_REVERSAL}{current} = {'-' * (sign == '+')}{reversal}"
        return f"{noted} {statement[: force.end() - 1]}{shift}{statement[force.end() - 1 :]}"

    if (changed := _assignments(current).sub(moved, text)) == text:
        raise InputError(
            f"cell.ion_aliases.{key}: this current is not written as a conductance times one "
            f"(v - e), so it cannot be made to follow {ion.capitalize()}. Write it so, or give its "
            f"file USEION {ion} READ e{ion} WRITE i{ion}."
        )
    return changed


def _at_end_of(block: str, text: str, addition: str) -> str:
    opening = re.search(rf"\b{block}\s*(?=\{{)", text)
    depth = 0
    for at in range(opening.end() if opening else len(text), len(text)):
        depth += {"{": 1, "}": -1}.get(text[at], 0)
        if not depth:
            return text[:at] + addition + text[at:]
    raise InputError(
        f"cell.ion_aliases: the {block} block of a mechanism named here is not in its own file. "
        "Move it there from the file that is included."
    )


def usual_carrier(reversal: float) -> str:
    return "cations" if reversal > INHIBITORY else "K" if reversal < BEYOND_CL else "Cl"


def carrying_shares(reversal: float, own: Floats, carrier: str | None = None) -> Floats:
    """The shares of a synapse's conductance that K, Na and Cl carry, given E_K and E_Na."""
    shares, carrier = np.zeros(3), carrier or usual_carrier(reversal)
    if carrier == "cations":
        shares[NA] = np.clip((reversal - own[K]) / (own[NA] - own[K]), 0, 1)
        shares[K] = 1 - shares[NA]
    elif not math.isnan(reversal):
        shares[K if carrier == "K" else CL] = 1
    return shares
