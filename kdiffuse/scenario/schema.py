"""The scenario, and its tables other than [cell] and [[stimulus]]."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, PrivateAttr, SerializeAsAny, field_validator, model_validator

from kdiffuse._util.errors import InputError, choices
from kdiffuse.cells.cell import Cell
from kdiffuse.io.attachments import Attachment
from kdiffuse.io.outputs import check_output
from kdiffuse.scenario.glia_table import HALNES, Glia
from kdiffuse.scenario.keys import (
    ASSUMED,
    REQUIRED,
    Key,
    Names,
    OptionalFile,
    OptionalQuantity,
    Quantity,
    Table,
    quantity,
    setting,
    within,
)
from kdiffuse.scenario.nerve import simulated_fibers
from kdiffuse.scenario.population_table import NEUROPIL, Population, check_room
from kdiffuse.scenario.stimulus_tables import LONGEST_TIME, Extracellular, Stimulus
from kdiffuse.scenario.tissue_tables import (
    MEAN_FIELD,
    MOST_GROUPS,
    MOST_K_ELECTRODES,
    SOURCE_RADIUS,
    Fiber,
    KElectrode,
    Tissue,
    cell_of_group,
    three_lengths,
)
from kdiffuse.scenario.units import parse_quantity, parse_span

SOMJEN = "Somjen, Kager & Wadman 2008"
WHERE = "Locations, groups or ranges."

Pool = Literal[
    "K.axoplasm", "Na.axoplasm", "Cl.axoplasm",
    "K.periaxonal", "Na.periaxonal", "Cl.periaxonal",
    "K.glia", "Na.glia", "Cl.glia",
]  # fmt: skip


def _scale(default: float | None, meaning: str) -> Any:
    return quantity(default, "", meaning, ge=0, le=100)


def _bath(default: float | None, meaning: str, source: str = "") -> Any:
    return quantity(default, "mM", meaning, source, ge=0.1, le=1000)


def _width(default: float | None, meaning: str, source: str = "") -> Any:
    return quantity(default, "µm", meaning, source, ge=0.001, le=10)


def _exchange(default: float | None, meaning: str, source: str = "") -> Any:
    return quantity(default, "ms", meaning, source, gt=0, le=inf)


class Ions(Table):
    """The ion pools and what moves ions between them."""

    heading = "ions"

    mode: Literal["dynamic", "fixed"] = setting(
        "dynamic", "Whether concentrations change, or stay constant as in Kamiya 2025."
    )
    bath_k: OptionalQuantity = _bath(
        None, "K in the bath, in place of as much Na. Default: `reference_k`."
    )
    periaxonal_width: Quantity = _width(
        0.03, "Width of the gap around the membrane.", "squid 30 nm; Tigerholm et al. 2014, 29 nm"
    )
    active_fraction: OptionalQuantity = quantity(
        0.1,
        "",
        "Share of neighbouring fibers that fire with this one. Giving this key or the next puts "
        "the cell in a thin sheath, in place of tissue. With [[fiber]], the default there is 1.",
        ASSUMED,
        ge=1e-4,
        le=1,
    )
    bath_exchange_time: OptionalQuantity = _exchange(
        750,
        "Time constant of a thin sheath's exchange with the bath. `inf` closes the system.",
        "Barreto & Cressman 2011",
    )
    neighbour_uptake_time: Quantity = _exchange(
        inf, "Time constant with which neighbouring cells take back excess K and give Na."
    )
    drift: bool = setting(True, "Electrodiffusion. `false` leaves plain diffusion.")
    clamp: list[Pool] = setting([], "Pools held at their first value.")
    reference_k: Quantity = _bath(4.6, "K in the bath in which the cell is at rest.", ASSUMED)
    reference_na: Quantity = _bath(150, "Na in that bath.", ASSUMED)
    reference_cl: Quantity = _bath(134, "Cl in that bath.", HALNES)
    cl_leak_fraction: Quantity = quantity(
        0.1, "", "Share of the leak conductance that is Cl.", ASSUMED, ge=0, le=0.9
    )
    periaxonal_tortuosity: Quantity = quantity(
        1.6, "", "Diffusion is slowed by its square.", HALNES, ge=1, le=100
    )
    axoplasm_tortuosity: Quantity = quantity(
        1.1, "", "Diffusion is slowed by its square.", "matches the axial resistivity", ge=1, le=100
    )
    kcc2: Quantity = quantity(
        0,
        "µmol/m²/s",
        "K-Cl cotransport of the neuron, for each RT of drive. The edNEG model has 0.149.",
        "off",
        ge=0,
        le=2,
    )

    @model_validator(mode="after")
    def _bath_is_possible(self) -> "Ions":
        self.check_bath(self.bath_k, "bath_k")
        return self

    def check_bath(self, bath_k: float | None, key: str) -> None:
        most = self.reference_k + self.reference_na
        if bath_k is not None and bath_k >= most:
            raise ValueError(f"{key} replaces Na in the bath, so it must be under {most:g} mM.")


class Pump(Table):
    """The neuron's Na/K-ATPase. Unless the cell has its own, it is sized so that the cell rests."""

    heading = "pump"

    scale: Quantity = _scale(1, "Multiplies its density. Anything but 1 moves the cell.")
    half_na: Quantity = quantity(
        10, "mM", "Affinity of each of three Na sites.", SOMJEN, gt=0, le=500
    )
    half_k: Quantity = quantity(2, "mM", "Affinity of each of two K sites.", SOMJEN, gt=0, le=500)
    frozen: bool = setting(False, "Keep the pump at its resting rate, whatever the ions do.")
    mechanism: str | None = setting(
        None,
        "The SUFFIX of the cell's own Na/K pump, which a script or a `[[channel]]` inserts. It is "
        "then used in place of kdiffuse's, and `half_na` and `half_k` do not apply to it.",
    )


class Water(Table):
    """Swelling. Water follows the osmotic difference across each membrane that is given a value."""

    heading = "water"

    axon_permeability: Quantity = quantity(
        0, "µm/s", "Of the neuron's membrane. The edNEG model has 4.64.", "off", ge=0, le=1e3
    )
    glia_permeability: Quantity = quantity(
        0, "µm/s", "Of the glial membrane. The edNEG model has 11.6.", "off", ge=0, le=1e3
    )


class LeakShift(Table):
    """The stand-in for accumulation. It applies in fixed mode only."""

    heading = "leak_shift"

    where: Names = setting(REQUIRED, WHERE)
    reversal: Quantity = quantity(-70, "mV", "The leak reversal there.", ge=-150, le=100)


class Region(Table):
    """Local changes, in both modes. A later region overrides an earlier one."""

    heading = "region"

    where: Names = setting(REQUIRED, WHERE)
    g_na: OptionalQuantity = quantity(None, "mS/cm²", "Na conductance.", ge=0, le=1e4)
    g_k: OptionalQuantity = quantity(None, "mS/cm²", "K conductance.", ge=0, le=1e4)
    g_hcn: OptionalQuantity = quantity(
        None, "mS/cm²", "HCN conductance; PV cell only.", ge=0, le=1e4
    )
    g_leak: OptionalQuantity = quantity(None, "mS/cm²", "Leak conductance.", gt=0, le=100)
    capacitance: OptionalQuantity = quantity(
        None, "µF/cm²", "Membrane capacitance.", ge=0.01, le=100
    )
    e_k: OptionalQuantity = quantity(
        None, "mV", "Reversal of the K channels; fixed mode only.", ge=-150, le=100
    )
    periaxonal_width: OptionalQuantity = _width(None, "As in [ions].")
    active_fraction: OptionalQuantity = quantity(None, "", "As in [ions].", ge=1e-4, le=1)
    bath_exchange_time: OptionalQuantity = _exchange(None, "As in [ions].")
    na_permeability: OptionalQuantity = quantity(
        None, "µm/s", "Of the Na channels; myelinated fiber only, and not `mrg`.", ge=0, le=1e4
    )
    g_na_persistent: OptionalQuantity = quantity(
        None, "mS/cm²", "Persistent Na conductance; the `mrg` fiber only.", ge=0, le=1e4
    )
    g_k_fast: OptionalQuantity = quantity(
        None, "mS/cm²", "Fast K conductance; myelinated fiber only.", ge=0, le=1e4
    )
    lamellae: int | None = quantity(
        None, "", "Layers of myelin; 0 strips it. Myelinated fiber only.", ge=0, le=1000
    )
    seal_width: OptionalQuantity = quantity(
        None, "µm", "Width of the gap at its paranodes; myelinated fiber only.", ge=1e-4, le=10
    )
    pump_scale: OptionalQuantity = _scale(None, "Multiplies `pump.scale`.")
    glia_scale: OptionalQuantity = _scale(None, "Multiplies `glia.scale`.")


class AddedChannel(Table):
    """A mechanism put into the cell, or new parameters for one that it has."""

    heading = "channel"

    file: OptionalFile = setting(None, "Your .mod file, relative to the scenario.")
    name: str | None = setting(
        None, "In place of `file`: a mechanism of NEURON's, of kdiffuse's or of your cell's."
    )
    where: Names = setting(["all"], WHERE)
    set: dict[str, float] = setting({}, "Its parameters, by its own names and in its own units.")
    frozen: bool = setting(False, "Keep its gates as they are at rest.")

    @field_validator("set", mode="before")
    @classmethod
    def _numbers(cls, given: Any) -> dict[str, float]:
        if not isinstance(given, dict):
            raise ValueError("this is a table of numbers, as in set = { gbar = 0.002 }.")
        numbers = {}
        for name, value in given.items():
            try:
                numbers[name] = parse_quantity(value, "")
            except ValueError:
                numbers[name] = inf
            if abs(numbers[name]) == inf:
                raise ValueError(
                    f"{name} = {value!r} is not a bare number. Give it in the mechanism's own unit."
                )
        return numbers

    @model_validator(mode="after")
    def _is_named(self) -> "AddedChannel":
        if bool(self.file) == bool(self.name):
            raise ValueError('give either file = "NAME.mod", or a mechanism such as name = "hh".')
        return self


class Source(Table):
    """K added to the space outside over a window of time. Dynamic mode only."""

    heading = "source"

    where: Names = setting([], WHERE)
    position: Key[list[float] | None, Sequence[float | str] | None] = setting(
        None, "In a box, in place of `where`: the x, y and z of the middle of its ball, in µm."
    )
    start: Quantity = quantity(100, "ms", "When it starts.", ge=0, le=LONGEST_TIME)
    duration: Quantity = quantity(100, "ms", "How long it lasts.", gt=0, le=LONGEST_TIME)
    rate: Quantity = quantity(
        10, "mM/s", "K added per extracellular volume; negative removes it.", ge=-1e4, le=1e4
    )
    radius: OptionalQuantity = quantity(
        None,
        "µm",
        "In tissue, it fills a ball of this radius about each place; 0 is the periaxonal gap. "
        f"Default: all the tissue if `where` is the whole cell, or else {SOURCE_RADIUS:g} µm.",
        ASSUMED,
        ge=0,
        le=1e6,
    )
    counter_ion: Literal["Cl", "Na"] = setting(
        "Cl", "Cl comes with the K (a puff, KCC2), or Na leaves (neighbours firing)."
    )

    _coordinates = field_validator("position", mode="before")(three_lengths)

    @model_validator(mode="after")
    def _is_placed_once(self) -> "Source":
        if bool(self.where) == bool(self.position):
            raise ValueError('place it in one way: with where = "all", or in a box with position.')
        if self.position and self.radius is not None and self.radius < 0.01:
            raise ValueError(
                "a source with a position fills a ball. Give a radius of 0.01 µm or more."
            )
        return self


class Change(Table):
    """New values from a given time on. Entries go in order of time.

    With fixed ions, only `channel_scale` acts.
    """

    heading = "schedule"

    at: Quantity = quantity(REQUIRED, "ms", "When the change starts.", ge=0, le=LONGEST_TIME)
    wash_time: Quantity = quantity(
        0, "ms", "Time constant of the approach to the new values.", ge=0, le=LONGEST_TIME
    )
    bath_k: OptionalQuantity = _bath(None, "New `ions.bath_k`.")
    pump_scale: OptionalQuantity = _scale(None, "New `pump.scale`.")
    glia_scale: OptionalQuantity = _scale(None, "New `glia.scale`.")
    kir_scale: OptionalQuantity = _scale(None, "New `glia.kir_scale`.")
    glia_pump_scale: OptionalQuantity = _scale(None, "New `glia.pump_scale`.")
    channel_scale: dict[str, float] = setting(
        {},
        "A drug: the share of each channel that it leaves, as in `{ kv7 = 0.2 }`. Name a SUFFIX, "
        'one density such as `gnabar_hh`, or a built-in cell\'s "na" or "k".',
    )

    @field_validator("channel_scale", mode="before")
    @classmethod
    def _shares(cls, given: Any) -> dict[str, float]:
        if not isinstance(given, dict):
            raise ValueError("this is a table of channels, as in channel_scale = { k = 0.2 }.")
        shares = {}
        for name, value in given.items():
            try:
                shares[name] = within(value, "", {"ge": 0, "le": 100})
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return shares


class Run(Table):
    """Length and numerics."""

    heading = "run"
    read_later = ("start",)

    duration: OptionalQuantity = quantity(
        None, "ms", "Default: until 2 s after the last stimulus or change.", gt=0, le=LONGEST_TIME
    )
    engine: Literal["neuron", "fast"] = setting(
        "neuron", "NEURON with rxd, which is the reference, or compiled loops over the same cell."
    )
    start: Key[str, Any] = setting(
        "auto",
        'The first state: "rest" in the reference bath; "settled", the steady state in the '
        'scenario\'s own bath, pump and glia; "bath", that state or, if there is none, the cell '
        'once its bath has washed in; "script", as your script\'s own init() leaves the cell; or '
        'the path of a result, to go on from its end. "auto" is "bath" if a stimulus would come '
        'before `ions.bath_k` has arrived, and otherwise "rest".',
    )
    wash_in: Quantity = quantity(
        0,
        "ms",
        "Time for which the cell is left alone in those conditions, before time 0.",
        ge=0,
        le=1e6,
    )
    dt: OptionalQuantity = quantity(
        None, "ms", "Time step. Default: chosen for the cell and its stimuli.", ge=1e-4, le=1
    )
    method: Literal["crank_nicolson", "backward_euler"] = setting(
        "crank_nicolson", "Backward Euler is the papers' method, and is first order."
    )
    max_segment_length: OptionalQuantity = quantity(
        None,
        "µm",
        "Longest segment. Default: chosen for the cell; a script keeps its own `nseg`.",
        ge=0.1,
        le=1e4,
    )
    end_segment_length: OptionalQuantity = quantity(
        None,
        "µm",
        "Towards each sealed end of a built-in axon, segments shrink to this. Default: chosen "
        "along with `max_segment_length`, if a pipette is at such an end.",
        ge=0.1,
        le=1e4,
    )
    rate_table_step: Quantity = quantity(
        0.2, "mV", "Spacing of the tables of gate rates. The papers' is 1 mV.", ge=0.2, le=1
    )
    slow_step: OptionalQuantity = quantity(
        None,
        "ms",
        "Step of drift, glia and bath; rounded to whole time steps. Default: 1 ms, or less if "
        "exchange with the bath is quick.",
        ge=1e-3,
        le=10,
    )
    grid_step: OptionalQuantity = quantity(
        None,
        "ms",
        "Longest step of a box's grid. It is shortened if it would not be stable. Default: 5 ms, "
        "or 2 with a neuropil.",
        ge=0.01,
        le=50,
    )
    quiet_step_factor: int = quantity(
        2,
        "",
        "How much longer the step is while nothing fires. Crank–Nicolson only; 1 turns it off.",
        ge=1,
        le=100,
    )
    refinement: int = quantity(
        1, "", "Divides every step and segment by this. `--check` doubles it.", ge=1, le=16
    )


class Record(Table):
    """What the result holds."""

    heading = "record"

    locations: list[str] | None = setting(
        None, 'Locations or groups, or "segments" for every one. Default: along the main path.'
    )
    arrival: Names = setting(
        [],
        "Where spikes must arrive. The summary counts the first, and a table gives each. "
        "Default: a place far from the stimulus.",
    )
    fiber: str | None = setting(
        None,
        "The group that the summary and every study follow, and in which this table's locations "
        "lie unless they name another. Default: the first.",
    )
    k_electrode: str | None = setting(
        None, "The K electrode whose rise is `electrode_k_rise`. Default: the first."
    )
    interval: OptionalQuantity = quantity(
        None,
        "ms",
        "Between samples. Default: 0.1 ms, or longer to stay under 50,000 samples; finer for "
        "`electrodes` and for pulses with two phases.",
        ge=1e-4,
        le=LONGEST_TIME,
    )
    grid_interval: OptionalQuantity = quantity(
        None,
        "ms",
        "Between the maps of a box. Default: long enough for at most 200 maps, and fewer of a "
        "large grid.",
        ge=0.1,
        le=LONGEST_TIME,
    )
    currents: bool = setting(False, "Add `membrane_current`, by component.")
    fluxes: bool = setting(False, "Add `axial_flux`, as its diffusive and drift parts.")
    calcium: Names = setting([], "Locations at which to add each spike's Ca entry.")
    electrodes: Names = setting([], "Add `electrode_potential` at each [[electrode]] named.")
    cap_window: Key[tuple[float, float] | None, Any] = setting(
        None,
        "From and to, in ms after each pulse's onset, between which `cap_area` and `cap_latency` "
        "are measured. Default: from the pulse's end to the next pulse.",
    )
    spike_threshold: Quantity = quantity(-20, "mV", "A spike rises through this.", ge=-60, le=40)
    axon_attached: Names = setting(
        [], "Locations of loose patches, whose current is measured as `kdiffuse measure` does."
    )
    soma_threshold: Quantity = quantity(
        -10, "mV", "With `axon_attached`: a somatic spike peaks above this.", ge=-100, le=100
    )
    axon_window: OptionalQuantity = quantity(
        None,
        "ms",
        "With `axon_attached`: the window in which a current is sought. Default: wherever the "
        "spikes arrive, or 1 ms if `axon_delay` is given.",
        gt=0,
        le=50,
    )
    axon_delay: OptionalQuantity = quantity(
        None,
        "ms",
        "With `axon_attached`: from the somatic peak to its centre. Default: 0 if `axon_window` is "
        "given.",
        ge=-50,
        le=50,
    )
    onset_rate: OptionalQuantity = quantity(
        None, "mV/ms", "With `axon_attached`: as `--onset-rate` of `kdiffuse measure`.", gt=0
    )

    @field_validator("cap_window", mode="before")
    @classmethod
    def _a_span(cls, given: Any) -> tuple[float, float] | None:
        return None if given is None else parse_span(given)


class Scenario(Table):
    """Everything that a run needs. Its arguments are the tables of a scenario file.

    A key that is left out gets its default, which may depend on the cell. So it equals the same
    scenario read from a file by `load_scenario`.

    Examples:
        >>> scenario = kdiffuse.Scenario(
        ...     cell=kdiffuse.cells.CFiber(length="1 mm"),
        ...     stimulus=[kdiffuse.Train(count=5, frequency="2 Hz")],
        ... )
        >>> scenario.replace({"stimulus.count": 20}).stimulus[0].count, scenario.ions.reference_k
        (20, 5.6)
    """

    description: str = setting("", "The question that the scenario answers.")
    cell: SerializeAsAny[Cell] = setting(None, "")  # if there are populations, one of theirs
    ions: Ions = Field(default_factory=Ions)
    pump: Pump = Field(default_factory=Pump)
    glia: Glia = Field(default_factory=Glia)
    water: Water = Field(default_factory=Water)
    tissue: Tissue | None = setting(None, "")
    run: Run = Field(default_factory=Run)
    record: Record = Field(default_factory=Record)
    stimulus: list[Stimulus] = setting([], "")
    electrode: list[Extracellular] = setting([], "")
    channel: list[AddedChannel] = setting([], "")
    leak_shift: list[LeakShift] = setting([], "")
    region: list[Region] = setting([], "")
    source: list[Source] = setting([], "")
    schedule: list[Change] = setting([], "")
    fiber: list[Fiber] = setting([], "")
    population: list[Population] = setting([], "")
    k_electrode: list[KElectrode] = setting([], "")

    _name: str = PrivateAttr("scenario")
    _builtin: str = PrivateAttr("")
    _attachments: dict[str, Attachment] = PrivateAttr({})
    _sources: tuple[Path, ...] = PrivateAttr(())  # the files read that left no attachment
    _stated: frozenset[str] | None = PrivateAttr(None)  # the dotted keys that were given, if known

    if not TYPE_CHECKING:

        def __init__(self, /, **tables):
            from kdiffuse.scenario.loading import load_scenario

            self.__setstate__(load_scenario(tables).__getstate__())

    def __eq__(self, other: object) -> bool:
        """Whether every key and the content of every named file is the same."""
        if not isinstance(other, Scenario):
            return NotImplemented
        return self.model_dump() == other.model_dump() and self.digests == other.digests

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys changed, as in `{"ions.bath_k": "8 mM", "stimulus.count": 40}`.

        Keys that were left out follow the change, so a new cell brings its own defaults.
        """
        from kdiffuse.scenario.loading import load_scenario

        return load_scenario(self, overrides)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as a TOML file, with every key."""
        from kdiffuse.scenario.writing import save_scenario

        if (path := Path(path).expanduser()).suffix.lower() == ".nc":
            raise InputError(f"{path}: that is the name of a result. End a scenario's in .toml.")
        if "cell.call" in self.attachments:
            raise InputError(
                "cell.call: a TOML file cannot hold a function. Put it in a .py file, and give "
                "that as `script`, with the function's name as `call`."
            )
        check_output(path, self.inputs)
        save_scenario(self, path)

    @field_validator("description")
    @classmethod
    def _storable(cls, text: str) -> str:
        return text.replace("\0", "")

    @model_validator(mode="after")
    def _schedule_is_in_order(self) -> "Scenario":
        for index, (earlier, later) in enumerate(pairwise(self.schedule), start=1):
            if later.at < earlier.at:
                raise ValueError(
                    f"schedule.{index}.at: {later.at:g} ms comes before the entry above it, at "
                    f"{earlier.at:g} ms. Put the schedule in order of time."
                )
        for index, change in enumerate(self.schedule):
            self.ions.check_bath(change.bath_k, f"schedule.{index}.bath_k")
        return self

    @model_validator(mode="after")
    def _surroundings_agree(self) -> "Scenario":
        limits = {"fiber": MOST_GROUPS, "population": MOST_GROUPS, "k_electrode": MOST_K_ELECTRODES}
        if self.fiber and self.population:
            raise ValueError(
                "population: its cells each have a place, and the groups of [[fiber]] do not. Take "
                "one of the two tables out."
            )
        for table, most in limits.items():
            names = [entry.name.lower() for entry in getattr(self, table)]
            if len(names) > most:
                raise ValueError(
                    f"{table}: there are {len(names)} entries, and the limit is {most}."
                )
            if twice := [index for index, name in enumerate(names) if name in names[:index]]:
                raise ValueError(
                    f"{table}.{twice[0]}.name: an earlier entry has this name. Give each its own."
                )
            names += [each.name.lower() for each in self.groups] if table == "fiber" else []
            if (name := getattr(self.record, table, None)) and name.strip().lower() not in names:
                remedy = choices(name, names) if names else "Add one, or take the key out."
                raise ValueError(f"record.{table}: no [[{table}]] is named '{name}'. {remedy}")
        tables = {"ions": self.ions, **{f"region.{n}": own for n, own in enumerate(self.region)}}
        for (name, own), key in product(tables.items(), MEAN_FIELD):
            if self.tissue and getattr(own, key) is not None:
                raise ValueError(
                    f"{name}.{key}: [tissue] replaces this key, as the room around the fibers and "
                    "their clearance then follow from its geometry. Take the key out."
                )
            if not self.tissue and own is self.ions and getattr(own, key) is None:
                raise ValueError(f"ions.{key}: this needs a value, unless there is [tissue].")
        in_bundle = self.tissue and self.tissue.bundle_radius
        is_shared = in_bundle or len(self.groups) > 1
        if is_shared and any(region.e_k is not None for region in self.region):
            raise ValueError(
                "region.e_k: the space outside is shared, so it cannot have a K of its own beside "
                "one part of a fiber. Take the key out, or take out the bundle and [[fiber]]."
            )
        if in_bundle and self.record.fluxes:
            raise ValueError(
                "record.fluxes: in a bundle, ions outside do not flow from segment to segment. Set "
                "it to false, and see `tissue_concentration` and `budget`."
            )
        return self

    @model_validator(mode="after")
    def _lies_in_the_box(self) -> "Scenario":
        tissue = self.tissue or Tissue()
        for table in "source", "k_electrode":
            for index, entry in enumerate(getattr(self, table)):
                if entry.position and (tissue.size or not self.has_many_cells):
                    tissue.check_inside(entry.position, f"{table}.{index}.position")
        cells = [self.cell, *(cell_of_group(self.cell, each) for each in self.population)]
        if not tissue.size and any(cell.model == NEUROPIL for cell in cells):
            raise ValueError(
                "tissue.size: the neuropil fills a box. Give its sides, as in [400, 400, 300]."
            )
        if any(cell_of_group(self.cell, fiber).model == NEUROPIL for fiber in self.fiber):
            raise ValueError("fiber: the neuropil is no fiber. Make it a [[population]].")
        if tissue.size and self.fiber:
            raise ValueError(
                "fiber: the groups of [[fiber]] have no places in a box. Make each a "
                "[[population]] with positions, or take out tissue.size."
            )
        return self

    @model_validator(mode="after")
    def _has_room_for_populations(self) -> "Scenario":
        if self.is_network and self.fiber:
            raise ValueError("fiber: a network cannot be copied into groups. Take [[fiber]] out.")
        if self.has_many_cells and self.tissue:
            check_room([] if self.is_network else self.population, self.tissue)
        return self

    @property
    def is_all_neuropil(self) -> bool:
        """Whether the neuropil is its only cell, so that it has no cable."""
        return all(cell.model == NEUROPIL for cell in self.cells)

    @property
    def groups(self) -> list[Fiber]:
        """Those that are each simulated as one cell, with a spread as its distinct fibers.

        They are in the order of the model and the result, where the followed one comes first.
        """
        followed = (self.record.fiber or "").strip().lower()
        return sorted(
            simulated_fibers(self),
            key=lambda each: (each.name.lower() != followed, each.group.lower() != followed),
        )

    def entry_of(self, group: Fiber) -> int:
        """The index in [[fiber]] of one of `groups`."""
        return [entry.name for entry in self.fiber].index(group.group)

    @property
    def k_electrodes(self) -> list[KElectrode]:
        """With the one that is followed first."""
        return _first(self.record.k_electrode, self.k_electrode)

    @property
    def cells(self) -> list[Cell]:
        """That of each of `groups`, or each cell of `populations`, or else the one cell."""
        cells = [cell_of_group(self.cell, group) for group in self.groups]
        for population, size in zip(self.populations, self.population_sizes, strict=True):
            cells += [cell_of_group(self.cell, population)] * size
        return cells or [self.cell]

    @property
    def populations(self) -> list[Population]:
        """Those that have cells at places, which the neuropil does not."""
        return [population for population in self.population if population.is_placed]

    @property
    def population_sizes(self) -> list[int]:
        return [population.size(self.box) for population in self.populations]

    @property
    def has_many_cells(self) -> bool:
        """Whether it has populations, of its own or from a script's network."""
        return bool(self.populations) or self.is_network

    @property
    def is_network(self) -> bool:
        """Whether its script builds the cells, which the entries of [[population]] only place."""
        return bool(getattr(self.cell, "network", False))

    def states(self, key: str) -> bool:
        """Whether a key of a single table was given, and is not only at its default."""
        return self._stated is None or key in self._stated

    @property
    def box(self) -> list[float] | None:
        return self.tissue.size if self.tissue else None

    @property
    def counts(self) -> tuple[int, ...]:
        """The fibers that each of `cells` stands for."""
        return tuple(fiber.count for fiber in self.groups) or (1,) * len(self.cells)

    @property
    def period(self) -> float:
        """The most µm after which an axon's shape repeats, or 0 if none does."""
        return max(cell.period() or 0 for cell in self.cells)

    @property
    def name(self) -> str:
        """The built-in name or the file's stem, which output files are named after."""
        return self._name

    @property
    def morphology_text(self) -> str:
        """The content of `cell.morphology`, which travels with the scenario."""
        attached = self._attachments.get("cell.morphology")
        return attached.content.decode() if attached else ""

    @property
    def builtin(self) -> str:
        """The name of the built-in scenario that this is or extends, if any."""
        return self._builtin

    @property
    def attachments(self) -> dict[str, Attachment]:
        """The content of each named file, by the key that names it."""
        return self._attachments

    @property
    def digests(self) -> dict[str, str]:
        return {key: attached.digest for key, attached in self._attachments.items()}

    @property
    def inputs(self) -> list[Path]:
        """Every file that it was read from, extends or names."""
        attached = [path for each in self._attachments.values() for path in each.original_paths()]
        return [*self._sources, *attached]


def _first(name: str | None, entries: list[Any]) -> list[Any]:
    return sorted(entries, key=lambda entry: entry.name.lower() != (name or "").strip().lower())


SINGLE_TABLES: dict[str, type[Table]] = {
    "ions": Ions,
    "pump": Pump,
    "glia": Glia,
    "water": Water,
    "tissue": Tissue,
    "run": Run,
    "record": Record,
}
LISTED_TABLES: dict[str, type[Table]] = {
    "electrode": Extracellular,
    "channel": AddedChannel,
    "leak_shift": LeakShift,
    "region": Region,
    "source": Source,
    "schedule": Change,
    "fiber": Fiber,
    "population": Population,
    "k_electrode": KElectrode,
}
