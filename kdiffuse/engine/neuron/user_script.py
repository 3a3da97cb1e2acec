"""Runs the user's script, and takes the cell that it builds out of its hands."""

import inspect
import math
import os
import pickle
import re
import signal
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import neuron
from neuron import h

from kdiffuse._util.errors import InputError, choices, counted, listed
from kdiffuse.engine.neuron import live_code, network, removing, synapses
from kdiffuse.engine.neuron.loading import mechanism, mechanism_names, mechanisms_in, overheard
from kdiffuse.engine.neuron.other_cells import OtherCells
from kdiffuse.engine.neuron.own_run import OwnRun
from kdiffuse.engine.neuron.procedures import AT_EACH_STEP, RunSystem
from kdiffuse.engine.neuron.script_errors import problem_with
from kdiffuse.engine.neuron.synapses import connections, points_in, role_of, silence
from kdiffuse.io.code import BYTE_ORDER_MARKS, SCRIPTS
from kdiffuse.io.mirror import Mirror
from kdiffuse.io.text import decode
from kdiffuse.model.introspection import NEURONS_DT, SILENCED, Code
from kdiffuse.morphology.locations import matching

# The names that hoc reserves once it knows Cl, other than in the name of a file.
_CL_NAMES = re.compile(rb'"[^"\s]*(?:/[^"\s]*|\.(?:hoc|oc|ses|tem|dat|txt))"|\b(ecl|icl|cli|clo)\b')
_HAS_CL = re.compile(rb"""cl_ion|\bkd_|nrn_load_dll|["']cl["']""")


class ScriptCell:
    """The script has been loaded, and `start` has yet to run its init()."""

    def __init__(self, code: Code, scratch: Path) -> None:
        assert code.script and code.directory
        self.code, self.notes = code, list[str]()
        self.names: dict[str, Any] = {}  # a Python script's own, which keep its objects alive
        self.mirror = Mirror([code.directory, code.script.parent], scratch)
        os.chdir(self.mirror.of(code.directory))
        h.load_file("stdrun.hoc")
        neuron.load_mechanisms = lambda *_, **__: (
            True
        )  # they are loaded, and twice would end NEURON
        self._renamed = self._free_the_names_of_cl()
        self._run_system, self._other_handlers = RunSystem(), _handlers()
        self._own_run = OwnRun()
        with self.watched():
            self._load(self.mirror.of(code.script))
            self._own_run.adopt(code, has_own_init=bool(self._run_system.replaced(("init",))))
            self.populations = network.populations_of(code) if code.network else {}
            cells = [cell for cells in self.populations.values() for cell in cells]
            self.sections = [section for cell in cells for section in cell] or self._main_tree()
            self.is_adaptive = False
            self._note_steps()
            self._take_control()

    def start(self, prepare: Callable[[], None] = lambda: None) -> None:
        """Run its init(). `prepare` makes the scenario's changes, which win over the script's."""

        def insist() -> None:
            self.overrule()
            prepare()

        insist()
        had_event = synapses.TIMED_EVENT in synapses.timed_code()
        self._rewind_random_numbers = live_code.mark_random_numbers()
        self._run_init(insist)
        self._note_steps()
        self._find_recordings()
        insist()
        _use_fixed_steps()
        self.statements = [*filter(synapses.may_run_a_statement, h.List("NetCon"))]
        self.notes += removing.remove_mechanisms(self.code, self.sections)
        if not self.code.synapses:
            removing.unplace([p for p in points_in(self.sections) if role_of(p) == "current"])
        # A handler may change these each time that it runs.
        has_code = self.handlers or self.queues_in_init
        inputs = synapses.settings_of(self.sections).values() if has_code else ()
        self._inputs = [(pointers, pointers.read()) for pointers in inputs]
        self._find_live_code()
        if had_event and synapses.TIMED_EVENT not in self.live_code:
            raise InputError(
                f"{self.code.source} queues {synapses.TIMED_EVENT} as it loads, which init() then "
                "throws away. Queue it from an FInitializeHandler, or at the end of init()."
            )

    def initialize(self, before: Callable[[], None]) -> None:
        """Start NEURON anew, with the same events. `before` runs ahead of the INITIAL blocks."""
        self._rewind_random_numbers()
        has_code, method = self.handlers or self.queues_in_init, (h.dt, h.secondorder)
        # A handler of this kind runs before the INITIAL blocks, after those made before it.
        handler = h.FInitializeHandler(0, before) if has_code else None
        with self.watched(" in init()" if self.queues_in_init else " in a handler"):
            h.init() if self.queues_in_init else h.finitialize()
        del handler
        _use_fixed_steps()
        h.dt, h.secondorder = method
        for pointers, values in self._inputs:
            pointers.write(values)

    def step_until(self, stop: float) -> None:
        """Take every step that ends before this time, by the script's procedures if it has any."""
        dt, h.nstep_steprun = h.dt, 1
        while (now := h.t) + dt < stop:
            try:
                h.step() if self.own_steps else h.fadvance()
            except RuntimeError as error:
                raise InputError(
                    f"{self.code.source} fails at {now:g} ms{self._in_its_steps()}\n  {error}"
                ) from None
            if h.dt != dt or not math.isclose(h.t, now + dt, abs_tol=dt / 10):
                raise InputError(
                    f"{self.code.source} does not take one step of dt{self._in_its_steps()}"
                )

    def _in_its_steps(self) -> str:
        if not self.own_steps:
            return "."
        names = listed([f'"{name}"' for name in self.own_steps])
        return f", in {self.code_at_each_step[0]}. To run without that, add {names} to cell.remove."

    def _run_init(self, insist: Callable[[], None]) -> None:
        at_first: list[list[str]] = []  # the events that each finitialize() has queued
        own = (
            h.FInitializeHandler(0, insist),  # before the INITIAL blocks, and after the script's
            h.FInitializeHandler(2, lambda: at_first.append(synapses.queued())),
        )
        with self.watched(" in init()"):
            h.init()
        del own
        self._own_run.close()
        if not at_first:
            raise InputError(f"{self.code.source} has an init() that never calls finitialize().")
        self.handlers = _handlers() - self._other_handlers
        later = Counter(synapses.queued()) - Counter(at_first[-1])
        self.queues_in_init = any(line.startswith(("HocEvent", "NetCon")) for line in later)

    def _find_live_code(self) -> None:
        """All that will act on the cell from outside of its mechanisms, in words."""
        replaced = [name for name in self._run_system.replaced() if name not in self.code.remove]
        live_code.check_protocol(self.code, self.sections, replaced)
        self.own_steps = [name for name in replaced if name in AT_EACH_STEP]
        self.code_at_each_step = [f"its own {name}()" for name in self.own_steps]
        self.code_at_each_step += [
            f"a callback at every step ({name}, by extra_scatter_gather or the like)"
            for name in live_code.callbacks()
        ]
        self.has_circuit = bool(h.List("LinearMechanism").count())
        unseen = self.code_at_each_step + ["a LinearMechanism"] * self.has_circuit
        self.others = OtherCells(
            self.sections, self.statements * self.code.synapses, has_code=bool(unseen)
        )
        self.live_code = synapses.timed_code() + unseen
        # Whether its segments and synapses hold all of its state
        self.is_all_seen = not (unseen or self.others.running)
        running = self.others.running
        for point in points_in(running):
            if SILENCED in mechanism(name := synapses.name_of(point)).source:
                raise InputError(
                    f"{self.code.source} drives another cell with the electrode {name}, which "
                    'kdiffuse turns off. Use an IClamp there, or set cell.synapses = "off".'
                )
        if running:
            self.live_code.append(f"other cells that can act on it ({_some(running)})")
            self.notes.append(
                f"Kept {counted(len(running), 'section')} of other cells, which run as the script "
                f"has them, electrodes and all: {_some(running)}."
            )
        if unused := self.others.unused:
            self.notes.append(
                f"Left out {counted(len(unused), 'section')} not attached to the cell: "
                f"{_some(unused)}."
            )

    def _note_steps(self) -> None:
        """As the script has them so far. NEURON's run() shortens dt to suit `steps_per_ms`."""
        self.is_adaptive |= bool(h.CVode().active())
        dt = h.dt if h.steps_per_ms == 1 / NEURONS_DT else min(h.dt, 1 / h.steps_per_ms)
        self.dt = None if self.is_adaptive or dt == NEURONS_DT else float(dt)
        self.is_backward_euler = not h.secondorder

    def _find_recordings(self) -> None:
        h.frecord_init()  # cuts each vector that records to its first value, and no other
        short = [(vector, len(vector)) for vector in h.List("Vector") if len(vector) <= 1]
        for vector, _ in short:
            vector.append(0, 0)
        h.frecord_init()
        self._recordings = [vector for vector, _ in short if len(vector) <= 1]
        for vector, size in short:
            vector.resize(size)

    def drop_what_is_unused(self) -> None:
        """NEURON must be initialized again before it takes a step."""
        for vector in self._recordings:
            vector.play_remove()
        has_code = self.handlers or self.queues_in_init or self.live_code or self.statements
        self.others.drop_the_unused(may_delete=not has_code)  # as code may use any section

    def overrule(self) -> None:
        if self.code.celsius is not None:
            h.celsius = self.code.celsius
        if not self.code.network:  # whose electrodes are its drive
            silence(self.sections)
        removing.ground_the_outside(self.code, self.sections)
        for link in [] if self.code.synapses else connections():
            link.active(0)

    @contextmanager
    def watched(self, when: str = "") -> Iterator[None]:
        """Turns whatever goes wrong into one message, with NEURON's or Python's own words."""
        failure = None
        signal.setitimer(signal.ITIMER_REAL, self.code.time_limit)
        with overheard() as said:
            try:
                yield
            except (Exception, SystemExit) as error:
                failure = error
        signal.setitimer(signal.ITIMER_REAL, 0)
        if problem := problem_with(self.code, failure, said[0], when):
            raise problem

    def _free_the_names_of_cl(self) -> bool:
        """A model with no Cl may have its own `ecl`, but kdiffuse has loaded that ion."""
        files = [file for file in self.code.files if file.suffix.lower() in SCRIPTS]
        texts = {file: file.read_bytes() for file in files}
        theirs = (mechanism(name) for name in mechanism_names() if not name.startswith("kd_"))
        if any(map(_HAS_CL.search, texts.values())) or any("cl" in m.declared.ions for m in theirs):
            return False
        for file, text in texts.items():
            if file.suffix.lower() != ".py" and (renamed := _without_cl(text)) != text:
                self.mirror.rewrite(file, renamed)
        return True

    def _load(self, script: Path) -> None:
        code, sys.dont_write_bytecode, sys.argv = self.code, True, [script.name]
        sys.path[:0] = dict.fromkeys([str(script.parent), str(Path.cwd())])
        self._run_file(script)
        function = pickle.loads(code.function) if code.function else self._named(code.call)
        keywords = _keywords(function, dict(code.variables))
        for name, value in code.variables:
            if name not in keywords:
                self._assign(name, value, function)
        if function:
            self.names["what was called"] = made = function(**keywords)
            self.names = getattr(made, "__dict__", {}) | self.names

    def _run_file(self, script: Path) -> None:
        code = self.code
        if script.suffix.lower() == ".py":
            # As a module it skips its demonstration, but that may be all that builds the cell. A
            # network is to be the script's own simulation, of which that block is part.
            if code.call or not code.network:
                self.names = _run_python(script, script.stem)
            if not (code.call or any(True for _ in h.allsec())):
                self.names = _run_python(script, "__main__")
        elif code.files and not _run_hoc(script):
            raise RuntimeError

    def _named(self, name: str) -> Any:
        if not name or name in self.names:
            return self.names.get(name)
        if not (re.fullmatch(r"\w+", name, re.ASCII) and h.name_declared(name) == 1):
            own = [n for n, value in self.names.items() if callable(value) and n[0] != "_"]
            raise InputError(
                f"cell.call: {self.code.source.partition(': ')[2]} defines no '{name}'. "
                + (choices(name, own) if own else "Name a procedure of the script, without ().")
            )
        return getattr(h, name)

    def _assign(self, name: str, value: Any, function: Any) -> None:
        first = re.split(r"\W", name)[0]
        if first in self.names:
            old = eval(name, self.names)  # the scenario allows only names, dots and indices
            exec(f"{name} = given", self.names, own := {"given": _like(old, value)})
            self.names |= {name: own[name]} if name in own else {}
        elif h.name_declared(first):
            in_hoc = _without_cl(name.encode()).decode() if self._renamed else name
            eval(f"h.{in_hoc}", {"h": h})
            exec(f"h.{in_hoc} = given", {"h": h, "given": value})
        else:
            known = [n for n, old in self.names.items() if isinstance(old, int | float | str)]
            known += _signature(function)
            known += [n for n in dir(h) if n.lower() == name.lower()]
            hint = choices(name, [n for n in known if n[0] != "_"]) if known else "Check its case."
            raise InputError(f"cell.variables.{name}: the script has no such variable. {hint}")

    def _main_tree(self) -> list[Any]:
        """The tree with `cell.soma`, or else with the most sections."""
        sections = list(h.allsec())
        if not sections:
            raise InputError(
                f"{self.code.source} builds no sections. If it only defines a procedure, a "
                "template or a class, name that with cell.call. A function must return its cell."
            )
        chosen = matching(self.code.soma, [s.name() for s in sections]) if self.code.soma else []
        roots = [sections[n] for n in chosen] or [s for s in sections if s.parentseg() is None]
        trees = [root.wholetree() for root in roots]
        kept = set(max(trees, key=_rank))
        return [section for section in sections if section in kept]

    def _take_control(self) -> None:
        _use_fixed_steps()
        live = sum(role_of(point) == "electrode" for point in points_in(self.sections))
        if live and not self.code.network:
            self.notes.append(
                f"Turned off {counted(live, 'electrode')} of the script's own. Use [[stimulus]]."
            )
        removing.check_names(self.code, self.sections)


def _handlers() -> int:
    return int(h.List("FInitializeHandler").count())


def _some(sections: list[Any]) -> str:
    return ", ".join(section.name() for section in sections[:5]) + ", …" * (len(sections) > 5)


def _rank(tree: list[Any]) -> tuple[bool, int, float]:
    """A bare section, at NEURON's default size, must not win over a cell of one compartment."""
    return any(map(mechanisms_in, tree)), len(tree), sum(s.L * s.diam for s in tree)


def _without_cl(text: bytes) -> bytes:
    return _CL_NAMES.sub(lambda found: found[0] + b"_" * bool(found[1]), text)


def _use_fixed_steps() -> None:
    if h.CVode().active() or h.using_cvode_:
        h.cvode_active(0)
        h.CVode().active(0)
    if h.ParallelContext().nthread() > 1:
        h.ParallelContext().nthread(1)


def _signature(function: Any) -> dict[str, inspect.Parameter]:
    try:
        is_hoc = isinstance(function, type(h)) or type(function).__module__ == "hoc"
        return {} if is_hoc else dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def _keywords(function: Any, variables: dict[str, Any]) -> dict[str, Any]:
    taken = _signature(function)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in taken.values())
    return {
        name: _like(taken[name].default if name in taken else None, value)
        for name, value in variables.items()
        if name in taken or (takes_any and name.isidentifier())
    }


def _like(old: Any, value: Any) -> Any:
    """A sweep gives 3.0 for 3, which Python does not take as a count."""
    is_whole = type(old) is int and isinstance(value, float) and value.is_integer()
    return int(value) if is_whole else value


def _run_hoc(script: Path) -> bool:
    """hoc takes only ASCII names, and reads a file with a byte-order mark as empty.

    `load_file` would also move into the folder of a script that is not in the working one.
    """
    text, _ = decode(data := script.read_bytes())
    is_plain = script.name.isascii() and not data.startswith(BYTE_ORDER_MARKS)
    if is_plain and script.parent == Path.cwd():
        return bool(h.load_file(1, f"./{script.name}"))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / script.name.encode("ascii", "replace").decode()
        copy.write_text(text + "\n", encoding="utf-8")
        return bool(h.xopen(str(copy)))


def _run_python(script: Path, name: str) -> dict[str, Any]:
    module = ModuleType(name)
    module.__file__ = str(script)
    sys.modules.setdefault(name, module)
    exec(compile(script.read_bytes(), script, "exec", dont_inherit=True), vars(module))
    return vars(module)
