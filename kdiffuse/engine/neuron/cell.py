"""The cell as NEURON sections, with its mechanisms in place."""

from contextlib import suppress
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.errors import InputError
from kdiffuse.engine.circuit import Circuit, make_circuit, steady_sheath
from kdiffuse.engine.neuron import loading
from kdiffuse.engine.neuron.copies import with_copies
from kdiffuse.engine.neuron.introspect import rxd_species
from kdiffuse.engine.neuron.loading import hidden_states, mechanism, mechanisms_in
from kdiffuse.engine.neuron.pointers import Pointers, section_list
from kdiffuse.engine.neuron.sheath import Layers, require_backward_euler
from kdiffuse.engine.neuron.user_script import ScriptCell
from kdiffuse.engine.stepping import SHEATH
from kdiffuse.model import nmodl
from kdiffuse.model.carriers import FOLLOWS, RESTING_REVERSAL
from kdiffuse.model.description import Insert, Model, Synapse
from kdiffuse.model.like_cells import only_cells
from kdiffuse.physics import near_field
from kdiffuse.physics.constants import AXOPLASM, PERIAXONAL, nernst

ION_NAMES = ("k", "na", "cl")
SIDES = ("i", "o")
REVERSALS = tuple(f"e{ion}" for ion in ION_NAMES)
CONCENTRATIONS = tuple(ion + side for side in SIDES for ion in ION_NAMES)
BALANCE, CALCIUM, PUMP = "kd_balance", "kd_calcium", "kd_pump"
SHUT = 1e-100  # S/cm² of a leak that is shut. It is not 0, so that any change to it can be seen.
_OF_BALANCE = {*REVERSALS, *CONCENTRATIONS, *(f"i{ion}" for ion in ION_NAMES)}  # so everywhere
_SET_ENDS = "proc kd_set_ends() { forsec $o1 { v(0) = v(0.001)  v(1) = v(0.999) } }"

State = dict[str, Floats]  # by NEURON's names, for each segment; NaN where it has no such variable


class Cable:
    layers: Layers | None = None

    def __init__(self, model: Model, cell: ScriptCell | None, *, plain: bool = False) -> None:
        """A `plain` cell has the scenario's channels, and nothing else of kdiffuse's."""
        self.cell, mesh = cell, model.mesh
        h.celsius, h.dt = model.membrane.temperature, model.numerics.dt
        self._pointers: dict[str, tuple[Pointers, Any]] = {}
        h(_SET_ENDS)
        self.synapses: list[Synapse] = []  # once it is known which events will come
        self._own_leak: Floats | None = None
        self._species = rxd_species()
        self._nodes: dict[str, Pointers] | None = None
        self.started_at = 0.0  # NEURON's time after init(), in ms
        self.live_code: list[str] = []  # words for all of a script's that acts during the run
        if cell and mesh.roots.size > 1 and not model.code.network:
            self._start_copies(cell, model)
        else:
            self._take_on(model, cell.sections if cell else _make_sections(model))
            if cell:
                self._start_script(cell)
        by_section = [list(section) for section in self.sections]
        self.segments = [by_section[s][i] for s, i in zip(mesh.section, mesh.index, strict=True)]
        self._insert_channels()
        self._set_channels()
        self.capacitance = self.get("cm")
        self.area = np.array([segment.area() for segment in self.segments])
        self.volume = np.array([segment.volume() for segment in self.segments])
        if (sheath := model.ions.sheath) and not (plain and cell):
            self.layers = Layers(sheath, self.sections, self.runs, self.area)
            self.volume *= sheath.axon_share
        self._circuit: Circuit | None = None
        if plain:
            self._give_ions([] if cell else list(range(len(self.sections))))
            return
        for number in mesh.section[model.recording.calcium]:
            self.sections[number].insert(CALCIUM)
        for section in self.sections:
            section.insert(BALANCE)
            for ion in ION_NAMES:
                # Concentrations are given, and set the reversal potential at the start.
                h.ion_style(f"{ion}_ion", 1, 2, 1, 0, 0, sec=section)
        self.meter_pump(model.membrane.own_pump)
        self.set_concentrations(model.ions.reference)
        self._join_aliases()
        for name, _, ion in model.code.carriers:
            if name in self.has:
                self.set(f"{RESTING_REVERSAL}{ion}_{name}", self.get(f"e{ion}"))
                self.set(f"{FOLLOWS}_{name}", 1)
        if cell:
            cell.drop_what_is_unused()
            cell.others.hold()
            self.started, self._first_settings = self.state(), self.settings()

    def get(self, name: str) -> Floats:
        pointers, where = self._find(name)
        values = np.full(self._model.mesh.size, np.nan)
        values[where] = pointers.read()
        return values

    def set(self, name: str, values: Floats | float) -> None:
        """NaN leaves a segment as it is."""
        pointers, where = self._find(name)
        values = np.broadcast_to(values, self._model.mesh.size)[where]
        pointers.write(np.where(np.isnan(values), pointers.read(), values))

    def pointers(self, names: list[str], segments: Ints | None = None) -> Pointers:
        """To each variable in turn, in these segments or in all."""
        mesh = self._model.mesh
        chosen = np.arange(mesh.size) if segments is None else segments
        made, places = Pointers(len(names) * chosen.size), np.full(mesh.size, -1)
        order = np.concatenate(self.runs)
        for number, name in enumerate(names):
            places[chosen] = number * chosen.size + np.arange(chosen.size)
            made.point(self.sections, name, places[order])
        return made

    def set_concentrations(self, c: Floats) -> None:
        reversals = nernst(c[AXOPLASM], c[PERIAXONAL], self._model.ions.psi)
        for name, values in zip(
            (*CONCENTRATIONS, *REVERSALS), (*c[0], *c[1], *reversals), strict=True
        ):
            self.set(name, values)

    def remove(self, name: str, sections: list[int]) -> None:
        if name == "pas" and self.cell:  # it is only shut, as the script's handlers may use it
            self._own_leak = self.get("g_pas")
            self.set("g_pas", SHUT)
        else:
            for number in sections:
                self.sections[number].uninsert(name)
        self._take_stock_of(name)

    @property
    def has_shut_leak(self) -> bool:
        return self._own_leak is not None

    def meter_pump(self, own: str) -> None:
        """Have the meter read the cell's own pump, and give it ours wherever it lacks that."""
        for section in self.sections:
            pump = own if own and section.has_membrane(own) else PUMP
            section.insert(pump)
            if not all(hasattr(section(0.5), f"{current}_{pump}") for current in ("ina", "ik")):
                raise InputError(
                    f"pump.mechanism: the currents of {pump} cannot be told from the channels'. "
                    "Add `RANGE ina, ik` to its NEURON block."
                )
            for segment in section:
                segment.kd_balance._ref_pumped_na = getattr(segment, f"_ref_ina_{pump}")
        self._take_stock()

    def insert(self, name: str, segments: Ints) -> None:
        """Into the sections that have these segments."""
        for number in np.unique(self._model.mesh.section[segments]):
            self.sections[number].insert(name)
        self._take_stock_of(name)

    def state(self) -> State:
        """The potential, each mechanism's states, and the ions that kdiffuse leaves to the cell."""
        names = ["v"]
        for name in self.has:
            if name == near_field.MECHANISM:  # the ion step keeps its states
                continue
            found = mechanism(name)
            names += [state for state in found.states if state.partition("[")[0].endswith(name)]
            names += [*found.declared.pools, *hidden_states(name)]
        state = {name: self.get(name) for name in dict.fromkeys(names)}
        state |= {name: nodes.read() for name, nodes in self._rxd_nodes().items()}
        return state | ({SHEATH: self.layers.read()} if self.layers else {})

    def set_state(self, state: State) -> None:
        nodes = self._rxd_nodes()
        for name, values in state.items():
            if name in nodes:
                nodes[name].write(values)
            elif name == SHEATH and self.layers:
                self.layers.write(values)
            elif name != SHEATH and "#" not in name:
                self.set(name, values)
        if nodes:
            self._share_rxd_states()

    def settings(self, *, assigned: bool = True) -> State:
        """All that a script may have set in its segments, other than the state."""
        kinds = (loading.PARAMETERS, loading.ASSIGNED)[: 1 + assigned]
        own = [name for name in self.has if not name.startswith("kd_") or "alias" in name]
        names = [v for name in own for kind in kinds for v in loading.variables_of(name, kind)]
        ions = dict.fromkeys(ion for name in own for ion in mechanism(name).declared.ions)
        names += [variable for ion in ions for variable in (f"e{ion}", f"{ion}i", f"{ion}o")]
        found = {}
        for name in ["cm", *names, *("e_pas",) * self.has_shut_leak]:
            with suppress(RuntimeError):  # a POINTER that leads nowhere
                found[name] = self.get(name)
        return found

    def initialize(self, v: Floats) -> None:
        """Start NEURON from these potentials, with every mechanism as its INITIAL block has it.

        A script's cell keeps its settings, whatever its handlers and INITIAL blocks do.
        """
        h.dt = self._model.numerics.dt  # which an INITIAL block may build into a constant
        if not self.cell:
            self._set_potential(v)
            h.finitialize()
            self.set_state(self.steady_layer(v))
            return
        settings, cell = self.settings(), self.cell
        if self._model.starts_by_script:
            settings = {name: self._first_settings[name] for name in settings}
        self._nodes = {}  # until rxd has been initialized too
        constants = [(name, getattr(h, name)) for name in self._constants()]

        def restore(v: Floats, leak: Floats | float) -> None:
            cell.overrule()
            for name, value in constants:
                setattr(h, name, value)
            self.set_state(settings)
            if self.has_shut_leak:
                self.set("g_pas", leak)
            self._set_potential(v)

        first = self._first_v if self._model.starts_by_script else v
        own_leak = 0.0 if self._own_leak is None else self._own_leak
        restore(first, own_leak)
        cell.initialize(lambda: restore(first, own_leak))
        restore(v, SHUT)
        if cell.queues_in_init:  # which may have taken steps
            self.zero_meters()
        self._nodes = None

    def steady_layer(self, v: Floats) -> State:
        """The state of any myelin under which the membrane stays at these potentials."""
        sheath, mesh = self._model.ions.sheath, self._model.mesh
        return {SHEATH: steady_sheath(sheath, mesh, self.circuit(), v)} if sheath else {}

    def inside(self, v: Floats) -> Floats:
        """The axoplasm's mV against ground, for steady potentials across the membrane."""
        field = self.layers.outside.read() if self.layers else 0
        return v + self.steady_layer(v).get(SHEATH, 0) + field

    def zero_meters(self) -> None:
        for name in loading.variables_of(BALANCE, loading.ASSIGNED):
            if name.startswith(("q_", "unfed_")):
                self.set(name, 0)
        for electrode in h.List("kd_electrode"):
            electrode.charge = 0

    def restart(self, v: Floats) -> None:
        """Initialize the cell as its script left it, or if it has none at these potentials."""
        if self.cell:
            self.set_state({name: self._first_settings[name] for name in self.settings()})
        self.initialize(self.started["v"] if self.cell else v)
        if self.cell:
            self.set_state(self.started)

    def step(self, dt: float, count: int = 1) -> None:
        """Take steps in which the clock stays short of every event."""
        if self.layers:
            require_backward_euler()
        h.dt = dt
        for _ in range(count):
            h.t = min(self.started_at, 0) - 1.01 * dt
            h.fadvance()

    def circuit(self) -> Circuit:
        """Once NEURON has been initialized."""
        if self._circuit:
            return self._circuit
        number = {segment.node_index(): index for index, segment in enumerate(self.segments)}
        resistors: list[tuple[int, int, float]] = []
        for section in self.sections:
            chain = list(section.allseg())[:: -1 if section.orientation() else 1]
            nodes = [number.setdefault(node.node_index(), len(number)) for node in chain]
            resistors += zip(nodes, nodes[1:], (node.ri() for node in chain[1:]), strict=False)
        roots = np.flatnonzero(self._model.mesh.parent < 0).tolist()
        resistors += [(roots[0], root, np.inf) for root in roots[1:]]  # no current joins the groups
        self._circuit = make_circuit(len(self.segments), resistors)
        return self._circuit

    def _set_potential(self, v: Floats) -> None:
        self.set("v", v)
        h.kd_set_ends(section_list(tuple(self.sections)))
        self.set("v", v)  # as a section may be joined to the middle of another

    def _take_stock(self) -> None:
        """`has` says of each mechanism which segments it is in."""
        by_section = [mechanisms_in(section) for section in self.sections]
        self.has = {
            name: np.array([name in own for own in by_section])[self._model.mesh.section]
            for name in dict.fromkeys(name for own in by_section for name in own)
            if not (name == "pas" and self.has_shut_leak)
        }
        kinds = loading.PARAMETERS, loading.ASSIGNED, loading.STATES
        self._mechanism_of = {
            variable: name
            for name in self.has
            for kind in kinds
            for variable in loading.variables_of(name, kind)
            if variable.partition("[")[0].endswith(name)
        }
        self._pointers.clear()

    def _take_stock_of(self, changed: str) -> None:
        """Once one mechanism has come or gone. Pointers to the others are slow to find anew."""
        others = {variable for variable, name in self._mechanism_of.items() if name != changed}
        unmoved = self._pointers.keys() & {"v", "cm", *_OF_BALANCE, *others}
        kept = {name: self._pointers[name] for name in unmoved}
        self._take_stock()
        self._pointers |= kept

    def _find(self, name: str) -> tuple[Pointers, Any]:
        if name not in self._pointers:
            plain = name.partition("[")[0]
            if name in self._mechanism_of:
                has = self.has[self._mechanism_of[name]]
                owners = np.unique(self._model.mesh.section[has]).tolist()
            elif name in ("v", "cm", "diam") or (name in _OF_BALANCE and BALANCE in self.has):
                owners = list(range(len(self.sections)))
            else:
                owners = [n for n, each in enumerate(self.sections) if hasattr(each(0.5), plain)]
            where = np.concatenate([self.runs[number] for number in owners])
            sections = [self.sections[number] for number in owners]
            self._pointers[name] = Pointers.along(sections, name, np.arange(where.size)), where
        return self._pointers[name]

    def _constants(self) -> list[str]:
        own = (name for name in self.has if not name.startswith("kd_"))
        names = [v for name in own for v in loading.variables_of(name, loading.GLOBALS)]
        return ["celsius", *(name for name in names if "[" not in name)]

    def _insert_channels(self) -> list[int]:
        """Return the sections that have gained one."""
        changed = set()
        for insert in self._model.membrane.inserts:
            for number in insert.sections:
                if not self.sections[number].has_membrane(insert.mechanism):
                    self.sections[number].insert(insert.mechanism)
                    changed.add(number)
        self._take_stock()
        return sorted(changed)

    def _set_channels(self) -> None:
        for insert in self._model.membrane.inserts:
            for name, values in insert.values.items():
                self.set(name, values)
            for name, value in insert.constants.items():
                setattr(h, name, value)
            if self._model.code.identity:
                _renew_tables(insert)
        self.set("cm", self._model.membrane.capacitance)

    def _give_ions(self, sections: list[int]) -> None:
        """Put whichever of K, Na and Cl these sections have at their reference values."""
        c, psi = self._model.ions.reference, self._model.ions.psi
        values = np.stack([nernst(c[AXOPLASM], c[PERIAXONAL], psi), c[AXOPLASM], c[PERIAXONAL]])
        for number in sections:
            section = self.sections[number]
            for index, ion in enumerate(ION_NAMES):
                if section.has_membrane(f"{ion}_ion"):
                    h.ion_style(f"{ion}_ion", 1, 1, 0, 0, 0, sec=section)
                    for segment, own in zip(
                        section, values[:, index, self.runs[number]].T, strict=True
                    ):
                        for name, value in zip((f"e{ion}", f"{ion}i", f"{ion}o"), own, strict=True):
                            setattr(segment, name, value)

    def _take_on(self, model: Model, sections: list[Any]) -> None:
        self._model, self.sections, mesh = model, sections, model.mesh
        # The mesh's index of each section's segments, from its 0 end
        self.runs = np.split(np.lexsort((mesh.index, mesh.section)), np.cumsum(mesh.counts)[:-1])

    def _start_copies(self, cell: ScriptCell, model: Model) -> None:
        """Start the script's one cell, and then add its copies and any built-in cells."""
        mesh = model.mesh
        self._take_on(only_cells(model, np.flatnonzero(mesh.is_scripted)[:1]), cell.sections)
        self._start_script(cell)
        values, copies = self.settings() | self.state(), iter(with_copies(cell, model))
        self._take_on(model, [own or next(copies) for own in _make_sections(model)])
        self._take_stock()
        twin = np.where(
            mesh.is_scripted[mesh.cell], np.arange(mesh.size) - mesh.roots[mesh.cell], -1
        )
        self.set_state({name: np.append(row, np.nan)[twin] for name, row in values.items()})
        self._first_v: Floats = np.where(twin < 0, model.membrane.potential, self._first_v[twin])

    def _start_script(self, cell: ScriptCell) -> None:
        """Its init() sees the scenario's mesh and channels, as it would in plain NEURON."""
        mesh = self._model.mesh

        def divide() -> None:
            for section, count in zip(self.sections, mesh.counts, strict=True):
                if section.nseg != count:
                    section.nseg = count

        def prepare() -> None:
            if [section.nseg for section in self.sections] == list(mesh.counts):
                self._take_stock()
                self._set_channels()
                self._give_ions(changed)

        def note_potential() -> None:
            seen[:] = [segment.v for section in self.sections for segment in section]

        lengths, seen = np.bincount(mesh.section, mesh.length), list[float]()
        if len(self.sections) == len(lengths):
            divide()
            changed, h.steps_per_ms = self._insert_channels(), 1 / h.dt
            handler = h.FInitializeHandler(0, note_potential)
            cell.start(prepare)
            del handler
        built = [section.L for section in self.sections]
        if len(built) != len(lengths) or not np.allclose(built, lengths):
            raise InputError(
                f"{cell.code.source} builds another cell each time it runs. Give its random "
                "numbers a fixed seed."
            )
        divide()
        self._take_stock()
        self.started_at, self.live_code = h.t, list(cell.live_code)
        self._first_v = self.get("v")  # as its INITIAL blocks had it
        if len(seen) == mesh.size:
            self._first_v[np.concatenate(self.runs)] = seen

    def _join_aliases(self) -> None:
        if not self._model.code.alias_library:
            return
        loading.load_library(self._model.code.alias_library)
        for alias, ion in self._model.code.aliases:
            shift = self.get(f"e{alias}") - self.get(f"e{ion}")
            for section in self.sections:
                if section.has_membrane(f"{alias}_ion"):
                    section.insert(f"kd_alias_{alias}")
            self._take_stock()
            self.set(f"shift_kd_alias_{alias}", shift)

    def _rxd_nodes(self) -> dict[str, Pointers]:
        """The script's own species. rxd moves their states whenever it is given another."""
        if self._nodes is None:
            self._nodes = {
                f"#{species.name}.{number}": Pointers.to(node._ref_value for node in nodes)
                for number, species in enumerate(self._species)
                if len(nodes := species.nodes)
            }
        return self._nodes

    def _share_rxd_states(self) -> None:
        from neuron.rxd import section1d

        section1d._transfer_to_legacy()


def _make_sections(model: Model) -> list[Any]:
    """With None for each that a script builds."""
    mesh, root = model.mesh, 0
    sections: list[Any] = [None] * len(mesh.counts)
    resistivities = model.membrane.axial_resistivity[np.cumsum(mesh.counts) - 1]
    for number, described in enumerate(mesh.sections):
        if not described.arc:
            continue
        section = sections[number] = h.Section(name=described.name)
        for position, diameter in zip(described.arc, described.diameter, strict=True):
            section.pt3dadd(position, 0, 0, diameter)
        section.nseg, section.Ra = mesh.counts[number], resistivities[number]
        if described.parent < 0:
            root = number  # from which a cell's sections count their parents
        else:
            section.connect(sections[root + described.parent](1))
    return sections


def _renew_tables(insert: Insert) -> None:
    """A TABLE is built once, for the whole cell, and again only for what it DEPENDs on."""
    name = insert.mechanism
    if name.startswith("kd_") or not hasattr(h, switch := f"usetable_{name}"):
        return
    routines = nmodl.blocks(loading.tree_of(name), "FunctionBlock", "ProcedureBlock")
    words = nmodl.words([each for each in routines if any(nmodl.within(each, "TableStatement"))])
    for _ in routines:  # and those of the functions that a table calls, at any depth
        words |= nmodl.words([each for each in routines if each["name"] in words])
    if any(variable.removesuffix(f"_{name}") in words for variable in insert.values):
        setattr(h, switch, 0)
    elif insert.constants:
        setattr(h, switch, 0.999 * getattr(h, switch))


def delete_all_sections() -> None:
    section_list.cache_clear()
    for section in list(h.allsec()):
        h.delete_section(sec=section)
