"""The myelin of a script's cell, as the first layer of its `extracellular` implies it.

NEURON stores only resistances. The gap under the myelin is taken to hold saline, so its
cross-section follows from `xraxial`, and ions pass along it as easily as current does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.errors import InputError, counted
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.morphology.mesh import Mesh, nearest_of
from kdiffuse.morphology.script_mesh import BARE, Layer, ScriptSection
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, NANOFARADS_PER_CAPACITANCE

RESISTIVITY = 0.7  # MΩ µm, which is 70 Ω cm; McIntyre et al. 2002
CENTIMETRES_PER_MICROMETRE = 1e-4
# µm. A sheath that implies a width beyond these was not written with a gap in mind. A seal may
# imply less, and is then a barrier in a gap that holds as much as the narrowest does. Assumed.
NARROWEST, WIDEST = 0.001, 1.0
# µm² of cross-section. With more, the layer would short the field of an electrode.
SHUT, OPEN = 1e-12, 1e4
SEAL = 1.5  # times the resistance along the rest of its sheath, from which an end counts as a seal


class ScriptSheath(NamedTuple):
    """For each segment, as in `Sheath`."""

    covered: Bools
    conductance: Floats
    capacitance: Floats
    cross_section: Floats
    width: Floats  # µm, of the gap that holds the ions
    diameter: Floats  # µm, of the axon itself
    axon_share: Floats


def script_sheath(cell: ScriptedCell, sections: list[ScriptSection], mesh: Mesh) -> ScriptSheath:
    rows = []
    for number, index in zip(mesh.section, mesh.index, strict=True):
        section, place = sections[number], (index + 0.5) / mesh.counts[number]
        rows.append(section.layers[int(place * section.segments)])
    layer = Layer(*np.array(rows).T)
    covered, area = np.less(layer.xg, BARE), layer.girth * mesh.length
    if covered.all():
        raise InputError(
            f"cell: `extracellular` covers every segment, so no ion could reach the tissue. Give "
            f"the nodes an xg of {BARE:g} S/cm² or more, such as NEURON's default."
        )
    # A script may give `diam` as the fiber's, and raise Ra to make up for the thinner axon.
    resistivity = np.array([section.axial_resistivity for section in sections])[mesh.section]
    axon_share = np.minimum(1, resistivity[nearest_of(~covered, mesh.parent)] / resistivity)
    diameter = layer.girth / np.pi * np.sqrt(axon_share)
    resistance = CENTIMETRES_PER_MICROMETRE * np.maximum(layer.xraxial, SHUT)
    cross_section = np.clip(RESISTIVITY / resistance, SHUT, OPEN)
    width = _width(cross_section, diameter)
    for sheath in [] if cell.gap_width else stretches(covered, mesh):
        if not NARROWEST <= width[at := _typical(sheath, width, mesh)] <= WIDEST:
            raise InputError(
                "cell.gap_width: the gap under the myelin cannot be inferred. In "
                f"{mesh.names[at]}, an xraxial of {np.asarray(layer.xraxial)[at]:.3g} MΩ/cm "
                f"implies a width of {1000 * width[at]:.2g} nm, and a gap has {1000 * NARROWEST:g} "
                f'to {1000 * WIDEST:g}. Give its width, as in gap_width = "12 nm".'
            )
    return ScriptSheath(
        covered=covered,
        conductance=NANOAMPERES_PER_DENSITY * layer.xg * area * covered,
        capacitance=NANOFARADS_PER_CAPACITANCE * layer.xc * area * covered,
        cross_section=cross_section,
        width=np.full(mesh.size, cell.gap_width or width.clip(NARROWEST, WIDEST)),
        diameter=diameter,
        axon_share=axon_share,
    )


def described_sheath(cell: ScriptedCell, found: ScriptSheath, mesh: Mesh) -> Iterator[str]:
    """What was inferred, in lines for `show`."""
    covered, resistance = found.covered, RESISTIVITY / found.cross_section  # MΩ/µm
    if not (sheaths := stretches(covered, mesh)):
        return
    implied, is_seal = _width(found.cross_section, found.diameter), np.zeros(mesh.size, bool)
    for sheath in sheaths:
        is_seal[sheath] = resistance[sheath] > SEAL * resistance[_typical(sheath, implied, mesh)]
    seals = [seal for seal in stretches(is_seal, mesh) if mesh.beside(~covered)[seal].any()]
    is_seal = np.isin(np.arange(mesh.size), np.concatenate([[], *seals]))

    def span(values: Floats, unit: str) -> str:
        low, high = (f"{float(f'{end:.3g}'):g}" for end in (values.min(), values.max()))
        return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"

    yield (
        f"Myelin, from `extracellular`: {counted(len(sheaths), 'sheath')}, over "
        f"{mesh.length[covered].sum():,.0f} µm. The first starts at {mesh.names[sheaths[0][0]]}."
    )
    origin = f"from xraxial at {100 * RESISTIVITY:g} Ω cm"
    if cell.gap_width:
        origin = "as cell.gap_width says; ions move along it only as xraxial lets them"
    width = span(1000 * found.width[covered & ~is_seal], "nm")
    yield f"  the gap under it is {width} wide, {origin}"
    if seals:
        lengths = np.array([mesh.length[seal].sum() for seal in seals])
        megohms = np.array([mesh.length[seal] @ resistance[seal] for seal in seals])
        yield (
            f"  {counted(len(seals), 'seal')} of {span(megohms, 'MΩ')}, {span(lengths, 'µm')} long "
            f"and as tight as a gap of {span(1000 * implied[is_seal], 'nm')}, such as "
            f"{mesh.names[seals[0][0]]}"
        )
    else:
        yield "  no seals: xraxial is no higher at the ends of a sheath than along it"
    thinner = ", which is less than diam, as its Ra is higher than the nearest bare part's"
    thinner *= bool((found.axon_share < 0.999).any())
    yield f"  the axon under it is {span(found.diameter[covered], 'µm')} thick{thinner}"


def _width(cross_section: Floats, diameter: Floats) -> Floats:
    """Of a ring about the axon."""
    return np.sqrt(diameter**2 / 4 + cross_section / np.pi) - diameter / 2


def _typical(sheath: list[int], width: Floats, mesh: Mesh) -> int:
    """The segment with the median width, by length."""
    ordered = np.array(sheath)[np.argsort(width[sheath])]
    reach = mesh.length[ordered].cumsum()
    return int(ordered[np.searchsorted(reach, reach[-1] / 2)])


def stretches(chosen: Bools, mesh: Mesh) -> list[list[int]]:
    """The chosen segments, in stretches that hang together."""
    first: dict[int, int] = {}
    stretches: dict[int, list[int]] = {}
    for segment in np.flatnonzero(chosen).tolist():
        first[segment] = first.get(int(mesh.parent[segment]), segment)
        stretches.setdefault(first[segment], []).append(segment)
    return list(stretches.values())
