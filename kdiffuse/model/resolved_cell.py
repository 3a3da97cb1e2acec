"""The cell that a scenario asks for, whether kdiffuse builds it or the user's script does."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note, notes_on_a_file
from kdiffuse.cells.cell import BuiltCell, Channel, Spread
from kdiffuse.model.description import Placement
from kdiffuse.model.script_sheath import ScriptSheath
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh, Section, make_mesh, segment_count, with_short_ends
from kdiffuse.physics.constants import reversal, thermal_voltage
from kdiffuse.scenario.named_files import MORPHOLOGY
from kdiffuse.scenario.schema import Scenario

MOST_SEGMENTS = 50_000


@dataclass(frozen=True)
class ResolvedCell:
    """Arrays are per segment. NaN leaves what a script has set."""

    places: Locations
    landmarks: list[str]  # recorded by default
    probe: str
    temperature: float  # °C
    reversals: Floats  # mV in the reference bath, [K, Na and for a script Cl, segment]
    potential: Floats | float  # mV: rest, or near it
    leak_reversal: Floats | float  # mV
    rest_is_given: Bools | bool = False
    channels: list[Channel] = field(default_factory=list)
    leak: Floats | float = np.nan  # mS/cm²
    capacitance: Floats | float = np.nan  # µF/cm²
    axial_resistivity: Floats | float = np.nan  # Ω cm
    mechanisms: list[tuple[str, ...]] = field(default_factory=list)  # a script's, by section
    excitable: Bools | bool = True  # the segments that can fire
    sheath: ScriptSheath | None = None  # if a script makes it a double cable
    notes: list[Note] = field(default_factory=list)
    cautions: list[Note] = field(default_factory=list)
    parts: list["ResolvedCell"] = field(default_factory=list)  # if it is several cells, joined
    placement: Placement | None = None  # if they are those of populations

    @property
    def cells(self) -> list["ResolvedCell"]:
        return self.parts or [self]


def cell_shape(scenario: Scenario, cell: BuiltCell) -> tuple[list[Section], list[str]]:
    """A built-in cell's sections, and notes on anything in its file that was left out."""
    if cell.morphology:
        own = scenario.attachments.get(f"{MORPHOLOGY}.{cell.morphology}")
        text = own.content.decode() if own else scenario.morphology_text
        return _reconstructed(text, cell.morphology, cell.soma_shape)
    return cell.sections(), []


@lru_cache(maxsize=8)
def _reconstructed(text: str, name: str, soma_shape: str) -> tuple[list[Section], list[str]]:
    from kdiffuse.morphology.reconstruction import parse_reconstruction

    cell = parse_reconstruction(text, name, soma_shape)
    return cell.sections, cell.notes


def resolve_built(scenario: Scenario, cell: BuiltCell) -> ResolvedCell:
    cell = cell.completed()
    sections, notes = cell_shape(scenario, cell)
    run, ions = scenario.run, scenario.ions
    longest = run.max_segment_length or cell.longest_segment()
    if run.end_segment_length:
        sections = with_short_ends(sections, run.end_segment_length, longest)
    check_segments([segment_count(s.length, longest, run.refinement) for s in sections])
    places = Locations(make_mesh(sections, longest, run.refinement))
    psi = thermal_voltage(cell.temperature)
    e_k = reversal(1, cell.k_inside, ions.reference_k, psi) if cell.k_inside else cell.e_k
    e_na = reversal(1, cell.na_inside, ions.reference_na, psi) if cell.na_inside else cell.e_na
    landmarks = (not cell.morphology and cell.landmarks()) or landmarks_by_distance(places)
    spiking = cell.spiking_sections()
    return ResolvedCell(
        places=places,
        excitable=np.isin(places.mesh.names, spiking) if spiking else True,
        landmarks=landmarks,
        probe=landmarks[-1],
        temperature=cell.temperature,
        reversals=np.repeat([[float(e_k)], [float(e_na)]], places.mesh.size, axis=1),
        potential=cell.nominal_rest(),
        rest_is_given=cell.resting_potential is not None,
        channels=cell.model_copy(update={"e_k": e_k, "e_na": e_na}).channels(),
        leak=spread(cell.leak(), places.mesh),
        leak_reversal=cell.nominal_rest()
        if cell.resting_potential
        else spread(cell.leak_reversals(), places.mesh),
        capacitance=spread(cell.capacitances(), places.mesh),
        axial_resistivity=cell.axial_resistivity,
        notes=notes_on_a_file("morphology", notes),
    )


def check_segments(counts: list[int]) -> None:
    if sum(counts) > MOST_SEGMENTS:
        raise InputError(
            f"run.max_segment_length: the cell has {sum(counts):,} segments, and the limit is "
            f"{MOST_SEGMENTS:,}. Make them longer, or the cell smaller."
        )


def landmarks_by_distance(places: Locations) -> list[str]:
    mesh = places.mesh
    near, far = (mesh.distance[places.point(n, "")] for n in ("proximal_axon", "distal_axon"))
    between = [f"axon@{distance:.0f}" for distance in np.linspace(near, far, 6)[1:-1]]
    return ["soma", "proximal_axon", *dict.fromkeys(between), "distal_axon"]


def spread(by_part: Spread, mesh: Mesh) -> Floats:
    axon, soma, dendrite, shaft = (
        value(mesh.distance)
        if callable(value := by_part.get(part, by_part["axon"]))
        else float(value)
        for part in ("axon", "soma", "dendrite", "shaft")
    )
    axon = np.where(mesh.of_kind("axon"), shaft, axon)
    values = np.where(mesh.is_axon, axon, np.where(mesh.of_kind("soma"), soma, dendrite))
    others = {k: v for k, v in by_part.items() if k not in ("axon", "soma", "dendrite", "shaft")}
    named = zip(mesh.section_names, mesh.kinds, strict=True)
    own = np.array([others.get(name, others.get(kind, np.nan)) for name, kind in named], float)
    return np.where(np.isnan(own[mesh.section]), values, own[mesh.section])
