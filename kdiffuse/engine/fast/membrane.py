"""A cell's whole membrane as one step: its mechanisms in NEURON's order, and the ions between them.

`currents` linearizes every current about the present potential. The cable is then solved for the
potential that acts through the step: that at its middle, or under backward Euler at its end.
`states` counts the charge that each ion carried at that potential, and advances every mechanism.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from kdiffuse._util.arrays import Bools
from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse.engine.fast import expressions as ex
from kdiffuse.engine.fast.expressions import DT, REACH, ZERO, Expr, V, Value, apply, symbol
from kdiffuse.engine.fast.translate import NO_ION, REFUSED, Stage, Translation, needed, slope_of
from kdiffuse.model.connections import Connections, ScriptPulses
from kdiffuse.model.description import Synapse
from kdiffuse.physics import near_field
from kdiffuse.physics.constants import CL, IONS, NA, PUMPED_OUT, VALENCE, K, reversal

NAMES = [ion.lower() for ion in IONS]
CARRIERS = [*(f"i{ion}" for ion in NAMES), NO_ION]
HAS = "#has "  # with a mechanism's name: 1 in the segments that have it, if not all do
FOLLOWS = "#follows "  # with an ion's name: 1 where its reversal follows its concentrations
# The meter's variables have the names that they have in NEURON.
ACTING, PUMP, NA_SO_FAR = (f"{name}_kd_balance" for name in ("v_acting", "i_pump", "q_na"))
MEANS = {K: "mean_k_kd_balance", NA: "mean_na_kd_balance"}
PUMP_SCALE, NO_ION_AT_REST = "#pump scale", "#other at rest"
CHARGES = [f"#charge {name}" for name in (*NAMES, "pump", "untracked")]  # in this ion step

# The rows that the cable's step reads and writes, in the order that kernels.py gives them numbers
SHARED = [
    *("v", ACTING, "#current", "#slope", PUMP_SCALE, "#passed"),
    *CHARGES,
    *CARRIERS,
    *map(slope_of, CARRIERS),
    *(f"e{ion}" for ion in NAMES),
    *(f"#{what} {ion}" for what in ("reversal", "inside", "outside") for ion in NAMES),
    *(f"#{what} {ion}" for what in ("empties", "fills") for ion in NAMES),
    *near_field.STATES,
    *(PUMP, NA_SO_FAR, *MEANS.values(), NO_ION_AT_REST),
]
RESULTS = ["v", "#current", "#slope", *CHARGES]  # those that it needs of every step


class Inserted(NamedTuple):
    translation: Translation
    where: Bools
    is_pump: bool


class OtherIon(NamedTuple):
    """One that the cell looks after itself, such as Ca."""

    name: str
    valence: float
    follows: Bools  # where its reversal follows its concentrations
    values: dict[str, Value]  # of those three


@dataclass(frozen=True)
class TranslatedMembrane:
    currents: list[Stage]
    states: list[Stage]
    values: dict[str, Value]  # of what is fixed, and of all else at the start
    remembered: list[str]  # the variables that are the cell's state
    synapses: list[Synapse] = field(default_factory=list)
    scripted_synapses: int = 0  # how many of them, which come first, are a script's
    connections: Connections = field(default_factory=Connections)
    pulses: ScriptPulses = field(default_factory=ScriptPulses)
    is_fresh: bool = True  # false if the run goes on from another
    scales: list[str] = field(default_factory=list)  # the row that has each scaled density's factor


def refusal(name: str, reason: str) -> FastEngineRefusal:
    return FastEngineRefusal(
        f"run.engine: the fast engine cannot take the mechanism {name}, which {reason}. Leave out "
        '--fast, or set run.engine = "neuron".'
    )


def make_membrane(
    inserted: dict[str, Inserted],
    others: list[OtherIon],
    psi: float,
    remembered: list[str],
    *,
    is_metered: bool = True,
) -> TranslatedMembrane:
    """`inserted` is in the order in which NEURON runs them. Unmetered, the ions stand still."""
    values: dict[str, Value] = {"#psi": psi}
    parts: list[list[Stage]] = []
    for name, (translation, where, is_pump) in inserted.items():
        for fault in translation.faults:
            raise refusal(name, fault)
        values |= translation.values
        stages = [Stage(name, dict(stage.stores)) for stage in translation.stages]
        if is_pump:
            stages[1].stores[PUMP] = symbol(PUMP) + translation.passed["ina"] / PUMPED_OUT[NA]
        if not where.all():
            values[HAS + name] = where.astype(float)
            stages = [_only_where_it_is(stage, others) for stage in stages]
        parts.append(stages)
    for ion in others:
        values |= {**ion.values, FOLLOWS + ion.name: ion.follows.astype(float)}
    before, currents, states, after = ([stages[n] for stages in parts] for n in range(4))
    carriers = [*CARRIERS, *(f"i{ion.name}" for ion in others)]
    total = {
        "#current": sum(map(symbol, carriers), ZERO),
        "#slope": sum((symbol(slope_of(carrier)) for carrier in carriers), ZERO),
    }
    membrane = TranslatedMembrane(
        currents=[
            _begin(carriers, others, inserted.get(near_field.MECHANISM), is_metered),
            *before,
            *currents,
            Stage("", total),
        ],
        states=[_count(carriers, is_metered), *states, *after],
        values=values,
        remembered=remembered,
    )
    _check(membrane, inserted)
    return membrane


def _only_where_it_is(stage: Stage, others: list[OtherIon]) -> Stage:
    """Elsewhere a mechanism's own variables may hold anything, but it must change no others."""
    common = {*SHARED}
    for ion in others:
        common |= {*ion.values, f"i{ion.name}", slope_of(f"i{ion.name}")}
    has = symbol(HAS + stage.mechanism, ex.PER_SEGMENT | ex.UNEVEN)
    stores = {
        name: apply("if", has, value, symbol(name)) if name in common else value
        for name, value in stage.stores.items()
    }
    return Stage(stage.mechanism, stores)


def _begin(
    carriers: list[str], others: list[OtherIon], near: Inserted | None, is_metered: bool
) -> Stage:
    """Within an ion step, K and Na are moved by what has crossed so far, and Cl stands still.

    In open tissue, K outside is where the near field's mechanism has left it.
    """
    stores = dict.fromkeys([*carriers, *map(slope_of, carriers), PUMP], ZERO)
    per_log = symbol("#psi", 0)
    for ion, name in enumerate(NAMES):
        out = symbol(CHARGES[ion]) + PUMPED_OUT[ion] * symbol(CHARGES[-2])
        out = out if is_metered and ion != CL else ZERO
        kept = out
        if near and ion == K:
            kept = symbol(near_field.STATES[near_field.LEVEL]) - symbol(f"#outside {name}")
            has = symbol(HAS + near_field.MECHANISM, ex.PER_SEGMENT | ex.UNEVEN)
            kept = kept if near.where.all() else apply("if", has, kept, out)
        gain, loss = kept * symbol(f"#fills {name}"), out * symbol(f"#empties {name}")
        # ln((1 + gain)/(1 − loss)) is 2 artanh z, which needs no logarithm.
        z = (gain + loss) / (2 + gain - loss)
        shift = z * (2 + z * z * (2 / 3 + z * z * (2 / 5 + z * z * (2 / 7))))
        stores[f"e{name}"] = symbol(f"#reversal {name}") + per_log / VALENCE[ion] * shift
        stores[f"{name}i"] = symbol(f"#inside {name}") * (1 - loss)
        stores[f"{name}o"] = symbol(f"#outside {name}") * (1 + gain)
    for name, valence, follows, _ in others:
        if follows.any():
            inside, outside = symbol(f"{name}i"), symbol(f"{name}o")
            e = per_log * reversal(valence, inside, outside, 1, partial(apply, "log"))
            e = apply("if", apply("<", 0, inside), e, 1e6)  # as NEURON has it for an empty pool
            where = symbol(FOLLOWS + name, ex.PER_SEGMENT | ex.UNEVEN)
            stores[f"e{name}"] = apply("if", where, e, symbol(f"e{name}"))
    return Stage("", stores)


def _count(carriers: list[str], is_metered: bool) -> Stage:
    """The meter. As in NEURON, backward Euler shows mechanisms the old potential's currents."""
    change, pump = symbol(ACTING) - V, symbol(PUMP)
    rises = {carrier: symbol(slope_of(carrier)) * change for carrier in carriers}
    passed: list[Expr] = [symbol(carrier) + rises[carrier] for carrier in carriers]
    means = [passed[ion] - PUMPED_OUT[ion] * pump for ion in range(len(NAMES))]
    untracked = sum(passed[len(NAMES) :], ZERO) - symbol(NO_ION_AT_REST)
    stores = {c: symbol(c) + (REACH - 1) * rises[c] for c in carriers if c != NO_ION}
    if is_metered:
        for charge, current in zip(CHARGES, [*means, pump, untracked], strict=True):
            stores[charge] = symbol(charge) + DT * current
    stores |= {name: means[ion] for ion, name in MEANS.items()}
    stores |= {NA_SO_FAR: symbol(NA_SO_FAR) + DT * means[NA], "v": V + REACH * change}
    return Stage("", stores)


def _check(membrane: TranslatedMembrane, inserted: dict[str, Inserted]) -> None:
    """What a mechanism cannot compute matters only if something depends on it."""
    stages, _ = needed([*membrane.currents, *membrane.states], [*SHARED, *membrane.remembered])
    for name, stores in stages:
        for variable, value in stores.items():
            for reason in sorted(read for read in value.reads if read.startswith(REFUSED)):
                raise refusal(name, reason.removeprefix(REFUSED))
            is_shared = name and variable in inserted[name].translation.shared
            if is_shared and value.follows & (ex.MOVING | ex.UNEVEN):
                plain = variable.replace(f"_{name}", "")
                raise refusal(name, f"keeps each segment's {plain} in one variable (make it RANGE)")
