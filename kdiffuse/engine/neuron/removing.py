"""Takes out of a script's cell what `cell.remove` names."""

from collections.abc import Iterator
from typing import Any

from neuron import h

from kdiffuse._util.errors import InputError, choices, listed
from kdiffuse.engine.neuron.loading import ions_in, mechanism, mechanisms_in, stop_writing
from kdiffuse.engine.neuron.procedures import PROCEDURES
from kdiffuse.engine.neuron.synapses import name_of, points_in
from kdiffuse.model.introspection import LEAVES, Code
from kdiffuse.morphology.script_mesh import BARE


def check_names(code: Code, sections: list[Any]) -> None:
    has = {name for section in sections for name in mechanisms_in(section)}
    has.update(map(name_of, points_in(sections)))
    has.update("extracellular" for section in sections if section.has_membrane("extracellular"))
    for name in code.remove:
        if name not in has and name not in PROCEDURES:
            raise InputError(
                f"cell.remove: the cell has no mechanism '{name}'. {choices(name, sorted(has))}"
            )


def remove_mechanisms(code: Code, sections: list[Any]) -> Iterator[str]:
    """After init(), so that concentrations stay as it started them. Says what was done."""
    ours = {"k", "na", "cl", *dict(code.aliases)}
    whole = [name for name in code.remove if name not in (*PROCEDURES, "extracellular")]
    affected = [s for s in sections if whole and set(whole).intersection(_all_in(s))]
    for name in list(whole):
        declared = mechanism(name).declared
        ions = [ion for ion in declared.ions if ion in ours and declared.pools_of(ion)]
        pools = [pool for ion in ions for pool in declared.pools_of(ion)]
        others = [each for each in (*declared.writes, *declared.nonspecific) if each not in pools]
        if pools and others:
            _take_over(name, ions, others)
            stop_writing(name, pools)
            whole.remove(name)
            yield f"{name} no longer sets {listed(pools)}, and still sets {listed(others)}."
    unplace([point for point in points_in(affected) if name_of(point) in whole])
    for section in affected:
        for name in set(whole).intersection(mechanisms_in(section)):
            section.uninsert(name)
        written = {v for name in _all_in(section) for v in mechanism(name).declared.pools}
        for ion in ions_in(section):
            if not written & {f"{ion}i", f"{ion}o", f"e{ion}"}:
                h.ion_style(f"{ion}_ion", 1, 1, 0, 0, 0, sec=section)
    if whole:
        yield f"Took out {listed(whole)}, after the script's init()."


def ground_the_outside(code: Code, sections: list[Any]) -> None:
    """NEURON cannot uninsert `extracellular`. With no field and its layers shorted, it is idle."""
    for section in sections if "extracellular" in code.remove else ():
        for segment in section if section.has_membrane("extracellular") else ():
            if min(segment.xg) < BARE:
                raise InputError(
                    f"cell.remove: in {section.name()}, `extracellular` is a sheath, without which "
                    "the cell would be another. Take it out of cell.remove."
                )
            segment.e_extracellular = 0


def unplace(points: list[Any]) -> None:
    """By moving them to a section that is then deleted. A NetCon may not lead to such a one."""
    if not (gone := set(points)):
        return
    for link in h.List("NetCon"):
        if link.syn() in gone:
            link.setpost(None)
            link.active(0)
    nowhere = h.Section(name="nowhere")
    for point in points:
        point.loc(nowhere(0.5))
    h.delete_section(sec=nowhere)


def _all_in(section: Any) -> list[str]:
    return [*mechanisms_in(section), *map(name_of, points_in([section]))]


def _take_over(name: str, ions: list[str], others: list[str]) -> None:
    for ion in ions:
        if not h.name_declared(switch := f"{LEAVES}{ion}_{name}"):
            raise InputError(
                f"cell.remove: taking out {name} would take away its {listed(others)} too, as the "
                "script loads a library of its own. Take that nrn_load_dll() out of the script."
            )
        setattr(h, switch, 1)
