"""The axoplasm and the periaxonal space as rxd regions."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from neuron import h, rxd
from neuron.rxd.geometry import RxDGeometry

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.neuron.cell import ION_NAMES, SIDES, Cable
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import CL, DIFFUSION, GLIA, NA, PERIAXONAL, VALENCE, K
from kdiffuse.physics.near_field import MECHANISM
from kdiffuse.physics.tissue import Tissue

SHUT = 1e-30  # share of a cross-section that stands for none, as rxd divides by it


class _WithoutShape:
    """NEURON as rxd is to see it. `define_shape` would change the areas of a tapered section."""

    def __getattr__(self, name: str) -> Any:
        return (lambda: None) if name == "define_shape" else getattr(h, name)


def _adapt_rxd() -> None:
    """Not before a user's script has run, as its own species need rxd as it is."""
    rxd.rxd.h = rxd.species.h = _WithoutShape()
    # rxd makes a vector as long as the cell for each of its segments, and one of pointers to them
    # for each species, and uses none of them.
    rxd.rxd._h_vector = lambda size: None
    rxd.rxd._h_ptrvector = lambda size: SimpleNamespace(pset=lambda index, pointer: None)
    # It also searches a list of all the sections for each of them, though it has them by name.
    lookup = rxd.section1d._SectionLookup
    by_name = lookup()._instance.rxd_sec_list
    lookup.__contains__ = lambda _, section: section.hoc_internal_name() in by_name
    lookup.__getitem__ = lambda _, section: by_name.get(section.hoc_internal_name(), [])
    if not rxd.rxd._all_reactions:  # and again to find where regions overlap, which only those need
        rxd.region._c_region = lambda regions: None


@contextmanager
def _tables_put_off() -> Iterator[None]:
    """rxd makes its tables anew for each species, and then again when NEURON is initialized."""
    own = rxd.rxd._setup_matrices, rxd.rxd._setup_memb_currents
    rxd.rxd._setup_matrices = rxd.rxd._setup_memb_currents = lambda: None
    yield
    rxd.rxd._setup_matrices, rxd.rxd._setup_memb_currents = own


class _Species(rxd.Species):
    """rxd's own looks through all its sections for each one's parent, which is quadratic.

    It also lists its currents anew, several times over, whenever NEURON is initialized.
    """

    @cached_property
    def _currents(self) -> tuple[list[Any], ...]:
        """The index, scale and pointer of each."""
        found: tuple[list[Any], ...] = [], [], []
        super()._setup_currents(*found, {})
        return found

    def _setup_currents(self, indices: Any, scales: Any, pointers: Any, _: Any) -> None:
        for of_all, own in zip((indices, scales, pointers), self._currents, strict=True):
            of_all.extend(own)

    def _assign_parents(self) -> None:
        self._by_place = {(id(own._region), own._sec): own for own in self._secs}
        super()._assign_parents()

    def _has_region_section(self, region: Any, sec: Any) -> bool:
        return (id(region), sec) in self._by_place

    def _region_section(self, region: Any, sec: Any) -> Any:
        return self._by_place[id(region), sec]


class _Geometry(RxDGeometry):
    """One compartment's sizes, as given. rxd's own Shell scales with the diameter."""

    def __init__(
        self, runs: dict[Any, Any], area: Floats, volume: Floats, open_section: Floats
    ) -> None:
        self._runs, self._area, self._volume, self._open_section = runs, area, volume, open_section

    def volumes1d(self, section: Any) -> Floats:
        return self._volume[self._run(section)]

    def surface_areas1d(self, section: Any) -> Floats:
        return self._area[self._run(section)]

    def neighbor_areas1d(self, section: Any) -> Floats:
        inverse = 1 / self._open_section[self._run(section)]
        padded = np.concatenate([inverse[:1], inverse, inverse[-1:]])
        return 2 / (padded[:-1] + padded[1:])

    def is_volume(self) -> bool:
        return True

    def is_area(self) -> bool:
        return False

    def _run(self, section: Any) -> Any:
        return self._runs[getattr(section, "_sec", section)]


class RxdPools:
    """rxd feeds the pools from the membrane currents and sets the reversals, at every step.

    It also diffuses them, unless a script has joined the sections in ways of its own. A clamped
    pool is left out of rxd, so the membrane never sees it move.

    rxd can neither share a pool between segments nor change a volume. With several groups, tissue
    or swelling, it carries each pool only through one ion step, which then books the metered
    currents and writes the true concentrations back.

    In open tissue, the near field's flux leaves rxd's periaxonal K at every step. Na and Cl outside
    follow the far field, so if the whole cell lies there, rxd does not hold them.
    """

    @_tables_put_off()
    def __init__(self, model: Model, cable: Cable, tissue: Tissue) -> None:
        _adapt_rxd()
        setup = model.ions
        is_plain = len(setup.counts) == 1 and tissue.is_tree and not setup.swells
        self.clamped, self.held = setup.clamped[:GLIA], ~setup.clamped[:GLIA]
        self.fed, self.diffused = self.held & is_plain, is_plain and not model.code.script
        in_tissue = tissue.near.segments
        self.fed[PERIAXONAL] &= not in_tissue.size
        self.held[PERIAXONAL, [NA, CL]] &= not tissue.near.is_alone
        open_shares = 1, SHUT if in_tissue.size else 1
        self._runs = dict(zip(cable.sections, cable.runs, strict=True))
        outer = tissue.spaces[PERIAXONAL].volume[tissue.axolemma.outer] * tissue.outer_share
        volumes = cable.volume, outer * (cable.area / tissue.axolemma.area)
        self._regions = [
            rxd.Region(
                cable.sections,
                nrn_region=name,
                geometry=_Geometry(
                    self._runs,
                    cable.area,
                    volume,
                    share * volume / model.mesh.length / space.tortuosity**2,
                ),
            )
            for name, volume, space, share in zip(
                SIDES, volumes, tissue.spaces, open_shares, strict=False
            )
        ]
        self._species = {
            ion: _Species(
                [self._regions[side] for side in np.flatnonzero(self.held[:, ion])],
                name=name,
                charge=int(VALENCE[ion]),
                d=DIFFUSION[ion] * self.diffused,
            )
            for ion, name in enumerate(ION_NAMES)
            if self.held[:, ion].any()
        }
        # With rxd, NEURON starts each pool from a global, which a mechanism's INITIAL block sees.
        for side, ion in np.ndindex(self.held.shape):
            name = ION_NAMES[ion]
            setattr(h, f"{name}{SIDES[side]}0_{name}_ion", setup.reference[side, ion, 0])
        self._nodes = np.zeros((self.held.sum(), model.mesh.size), int)  # among rxd's states
        if in_tissue.size and self.held[PERIAXONAL, K]:
            for node in self._species[K][self._regions[PERIAXONAL]].nodes:
                if node.sec.has_membrane(MECHANISM):
                    node.include_flux(getattr(node.segment, f"_ref_inflow_{MECHANISM}"))

    def connect(self) -> None:
        """Find the pools among rxd's states, which exist once NEURON is initialized."""
        for row, (side, ion) in zip(self._nodes, np.argwhere(self.held), strict=True):
            for own in self._species[ion]._secs:
                if own._region is self._regions[side]:
                    row[self._runs[own._sec]] = own.indices

    def read_into(self, c: Floats) -> None:
        c[self.held] = rxd.node._get_states()[self._nodes]

    def write(self, c: Floats) -> None:
        rxd.node._get_states()[self._nodes] = c[self.held]
