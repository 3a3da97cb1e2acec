"""Which of the procedures of NEURON's run system a script has replaced, and what they name.

hoc has no way to ask, so this reads the instructions to which it has compiled each procedure. Among
them is the address of every name that the procedure uses.
"""

import ctypes
from collections.abc import Iterator
from functools import cache
from typing import Any

import neuron

AT_EACH_STEP = ("advance", "step", "Plot")
AROUND_THE_STEPS = ("run", "stdinit", "continuerun", "initPlot", "setdt")
PROCEDURES = (*AT_EACH_STEP, *AROUND_THE_STEPS)
RUN_ANY_CODE = {"execute", "execute1", "nrnpython"}


class _Body(ctypes.Structure):
    """The start of `Proc`, in NEURON's hocdec.h."""

    _fields_ = (("instructions", ctypes.POINTER(ctypes.c_size_t)), ("size", ctypes.c_ulong))


class _Symbol(ctypes.Structure):
    """The start of `Symbol`, likewise. Only a procedure or function has a body."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("type", ctypes.c_short),
        ("flags", ctypes.c_short * 3),
        ("body", ctypes.POINTER(_Body)),
    )


class RunSystem:
    """To be made once stdrun.hoc has been loaded, and before the script is."""

    def __init__(self) -> None:
        self._usual = {name: _instructions(_address(name)) for name in (*PROCEDURES, "init")}

    def replaced(self, among: tuple[str, ...] = PROCEDURES) -> list[str]:
        """One that was only loaded again has moved, but uses the same names in the same order."""
        now = {name: _instructions(_address(name)) for name in among}
        moved = [name for name in among if now[name] != self._usual[name]]
        known = _all_names() if moved else {}
        return [
            name
            for name in moved
            if [*filter(known.get, now[name])] != [*filter(known.get, self._usual[name])]
        ]


def names_in(procedure: str) -> set[str]:
    """All that it names, or that what it calls does, other than init() and the run system.

    A method is taken to be that of every template which has one of its name.
    """
    known, found, waiting = _all_names(), set[str](), [_address(procedure)]
    with_a_body = {_Symbol.from_address(_address(name)).type for name in ("run", "cvode_active")}
    while waiting:
        new = {known[word] for word in _instructions(waiting.pop()) if word in known} - found
        found |= new
        called = new - {"init", *PROCEDURES}
        waiting += [
            address
            for address, name in known.items()
            if name in called and _Symbol.from_address(address).type in with_a_body
        ]
    return found


@cache
def _function(name: str) -> Any:
    function = neuron.nrn_dll_sym(name)
    function.restype = ctypes.c_void_p
    return function


def _address(name: str) -> int:
    return int(_function("nrn_symbol")(name.encode()))


def _instructions(address: int) -> list[int]:
    body = _Symbol.from_address(address).body
    return list(body[0].instructions[: body[0].size]) if body else []


def _all_names() -> dict[int, str]:
    """By address: NEURON's own names, the script's, and those within its templates."""
    own = list(_listed(_function("nrn_top_level_symbol_table")()))
    template = _Symbol.from_address(_address("Vector")).type
    found = [*_listed(_function("nrn_global_symbol_table")()), *own]
    for address in own:
        if _Symbol.from_address(address).type == template:
            found += _listed(_function("nrn_symbol_table")(ctypes.c_void_p(address)))
    return {address: _Symbol.from_address(address).name.decode() for address in found}


def _listed(table: int) -> Iterator[int]:
    walk = ctypes.c_void_p(_function("nrn_symbol_table_iterator_new")(ctypes.c_void_p(table)))
    while not neuron.nrn_dll_sym("nrn_symbol_table_iterator_done")(walk):
        yield _function("nrn_symbol_table_iterator_next")(walk)
    neuron.nrn_dll_sym("nrn_symbol_table_iterator_free")(walk)
