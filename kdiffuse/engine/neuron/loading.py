"""Loads compiled mechanisms into NEURON, and asks it what each one is."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from neuron import h

from kdiffuse._util.errors import InputError, SimulationError
from kdiffuse.engine.fast.translate import inputs_of, remembered
from kdiffuse.engine.neuron.parsing import parse
from kdiffuse.model import nmodl
from kdiffuse.model.introspection import LEAVES, Library, Mechanism, Parameter

GLOBALS, PARAMETERS, ASSIGNED, STATES = -1, 1, 2, 3  # NEURON's kinds of variable
_own: set[str] = set()  # the libraries of ours that are loaded, whose names stand for their content


def load_own(library: Path) -> None:
    if library.name not in _own:
        load_library(library)
        _own.add(library.name)
        for name in mechanism_names():
            if name.startswith("kd_"):
                mechanism(name), hidden_states(name)


def load_users(libraries: Iterable[Library]) -> None:
    for key, path, files in (each for each in libraries if each.path.name not in _own):
        for name, file in files.items():
            if name != "nothing" and h.name_declared(name):
                raise InputError(
                    f"{key}: {file} names its mechanism '{name}', and NEURON, kdiffuse or another "
                    "file has that name already. Give it another SUFFIX."
                )
        try:
            load_library(path)
        except RuntimeError as error:
            raise InputError(f"{key}: NEURON cannot load these mechanisms: {error}") from None


def load_library(library: Path) -> None:
    # NEURON takes only ASCII paths.
    with chdir(library.parent):
        if not h.nrn_load_dll(f"./{library.name}"):
            raise SimulationError(
                f"NEURON cannot load {library}. Delete it, and it is built again."
            )


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Afterwards the list holds what NEURON and Python have printed."""
    log, said = os.dup(2), list[str]()
    with tempfile.TemporaryFile() as output:
        for stream in 1, 2:
            os.dup2(output.fileno(), stream)
        try:
            yield said
        finally:
            for file in sys.stdout, sys.stderr:
                file.flush()
            for stream in 1, 2:
                os.dup2(log, stream)
            os.close(log)
            output.seek(0)
            said.append(output.read().decode(errors="replace"))


def _listed(is_point: bool) -> dict[str, int]:
    kinds, name, found = h.MechanismType(int(is_point)), h.ref(""), {}
    for index in range(int(kinds.count())):
        kinds.select(index)
        kinds.selected(name)
        found[name[0]] = index
    return found


def mechanism_names() -> list[str]:
    names = [*_listed(False), *_listed(True)]
    return [n for n in names if n not in ("morphology", "capacitance") and not n.endswith("_ion")]


@cache
def source_of(name: str) -> str:
    """Its .mod file, with all that it includes. Empty if it was not made from one."""
    kinds = h.MechanismType(int(name in _listed(True)))
    kinds.select(name)
    return kinds.code()


@cache
def tree_of(name: str) -> nmodl.Tree:
    return parse([source_of(name)])[0]


@cache
def hidden_states(name: str) -> tuple[str, ...]:
    """Variables outside STATE that a mechanism carries from one step to the next."""
    shown = {*variables_of(name, PARAMETERS), *variables_of(name, ASSIGNED)}
    return tuple(variable for variable in remembered(tree_of(name))[1] if variable in shown)


@cache
def mechanism(name: str) -> Mechanism:
    is_point = name in _listed(True)
    declared = nmodl.declarations(tree_of(name))._replace(name=name, is_point=is_point)
    for channel in (each for each in _built_channels() if each.name() == name and not is_point):
        if (ion := channel.ion()) == "NonSpecific":
            declared = declared._replace(nonspecific=("i",))
        else:
            reads = (f"{ion}i", f"{ion}o") if channel.iv_type() else (f"e{ion}",)
            declared = declared._replace(ions=(ion,), reads=reads, writes=(f"i{ion}",))
    parameters = {
        variable.removesuffix(f"_{name}"): Parameter(h.units(variable), kind == PARAMETERS)
        for kind in (() if is_point else (PARAMETERS, GLOBALS))
        for variable in variables_of(name, kind)
        if "[" not in variable and not variable.startswith(LEAVES)
    }
    states = () if is_point else variables_of(name, STATES)
    is_random = nmodl.draws_random_numbers(tree_of(name))
    return Mechanism(declared, parameters, states, source_of(name), is_random)


def stop_writing(name: str, pools: list[str]) -> None:
    """From now on, describe the mechanism as one that only reads these."""
    nmodl.only_reading(tree_of(name), pools)
    mechanism.cache_clear()
    hidden_states.cache_clear()


def felt_by(name: str) -> set[str]:
    """Those of the variables that it READs on which its currents or states depend."""
    tree, declared = tree_of(name), mechanism(name).declared
    if nmodl.UNREADABLE in tree:
        return set(declared.reads)
    if (used := None if declared.is_point else inputs_of(tree)) is None:
        code = [block for block in tree if isinstance(block, dict) and "statement_block" in block]
        used = nmodl.words([block for block in code if block["kind"] != "NeuronBlock"])
    return used.intersection(declared.reads)


@cache
def parameters_it_keeps(name: str, kind: int) -> list[str]:
    """Those RANGE or GLOBAL ones that the mechanism never sets itself."""
    own = nmodl.assigned(tree_of(name))
    plain = (variable for variable in variables_of(name, kind) if "[" not in variable)
    return [variable for variable in plain if variable.removesuffix(f"_{name}") not in own]


def with_a_pointer(sections: list[Any]) -> list[str]:
    """Words for each of the user's mechanisms that has a POINTER and is in use."""
    return [
        f"a POINTER in {name}"
        for name in mechanism_names()
        if not name.startswith("kd_") and nmodl.has_pointer(tree_of(name))
        if (
            any(not hasattr(point, "has_loc") or point.has_loc() for point in h.List(name))
            if mechanism(name).declared.is_point
            else any(section.has_membrane(name) for section in sections)
        )
    ]


@cache
def variables_of(name: str, kind: int) -> tuple[str, ...]:
    listing, variable, found = h.MechanismStandard(name, kind), h.ref(""), []
    for index in range(int(listing.count())):
        size = int(listing.name(variable, index))
        found += [f"{variable[0]}[{n}]" for n in range(size)] if size > 1 else [variable[0]]
    return tuple(found)


def mechanisms_in(section: Any) -> tuple[str, ...]:
    """Without NEURON's ions and `extracellular`."""
    names = [found.name() for found in section(0.5) if not found.is_ion()]
    names = [name for name in names if name != "extracellular"]
    # NEURON does not list a channel of the Channel Builder's with the others.
    built = (channel.name() for channel in _built_channels() if not channel.is_point())
    return tuple(dict.fromkeys([*names, *filter(section.has_membrane, built)]))


@cache
def _built_channels() -> Any:
    """NEURON keeps this list up to date."""
    return h.List("KSChan")


def ions_in(section: Any) -> list[str]:
    return [found.name().removesuffix("_ion") for found in section(0.5) if found.is_ion()]


def currents_of(name: str) -> list[str]:
    """NEURON's variables for a mechanism's currents. An ion's is shared with other mechanisms."""
    declared = mechanism(name).declared
    return [*declared.currents, *(f"{current}_{name}" for current in declared.nonspecific)]
