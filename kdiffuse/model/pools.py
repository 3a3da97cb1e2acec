"""The ion pools that a scenario asks for."""

from collections.abc import Iterator

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.model.bundle import covered_shares, make_bundle
from kdiffuse.model.far_field import make_surroundings
from kdiffuse.model.glia import PER_MS, glial_rest, make_astrocyte
from kdiffuse.model.membrane import by_region, scheduled
from kdiffuse.model.myelin import make_sheath
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.locations import Locations
from kdiffuse.physics import astrocyte
from kdiffuse.physics.constants import (
    COMPARTMENTS,
    IONS,
    K_FOR_NA,
    PERIAXONAL,
    VALENCE,
    K,
    outside_over_inside,
    thermal_voltage,
)
from kdiffuse.physics.setup import Bundle, IonSetup, PotassiumLoad, Surroundings
from kdiffuse.scenario.schema import Scenario, Source
from kdiffuse.scenario.tissue_tables import SOURCE_RADIUS, Tissue

ADDED_WITH_K = {"Cl": np.array([1.0, 0.0, 1.0]), "Na": np.array([1.0, -1.0, 0.0])}


def make_ion_setup(scenario: Scenario, resolved: ResolvedCell) -> IonSetup:
    places, ions, glia = resolved.places, scenario.ions, scenario.glia
    assert ions.bath_k is not None
    psi = thermal_voltage(resolved.temperature)
    outside = np.array([ions.reference_k, ions.reference_na, ions.reference_cl])
    reversal = np.vstack([resolved.reversals, np.full(places.mesh.size, resolved.potential)])[:3]
    glial_cell = make_astrocyte(scenario, resolved.temperature)
    in_glia, glial_potential = glial_rest(scenario, glial_cell, resolved.temperature)
    inside = outside[:, None] / outside_over_inside(VALENCE[:, None], reversal, psi)
    reference = np.stack(np.broadcast_arrays(inside, outside[:, None], in_glia[:, None]))
    for index, region in enumerate(scenario.region):
        if region.e_k is not None:
            if ions.mode == "dynamic":
                raise InputError(
                    f"region.{index}.e_k: with dynamic ions, E_K follows the concentrations. "
                    'Set ions.mode = "fixed", or raise K there with a [[source]].'
                )
            segments = places.area(region.where, f"region.{index}.where")
            ratio = outside_over_inside(VALENCE[K], region.e_k, psi)
            reference[PERIAXONAL, K, segments] = inside[K, segments] * ratio

    def local(key: str, in_tissue: float = np.nan) -> Floats:
        return by_region(scenario, places, key, getattr(ions, key) or in_tissue)

    sheath = make_sheath(scenario, resolved)
    covered = sheath.covered if sheath else np.zeros(places.mesh.size, bool)
    bundle = make_bundle(scenario, places)
    around = make_surroundings(scenario, places.mesh, covered)
    return IonSetup(
        psi=psi,
        reference=reference,
        glial_rest=glial_potential,
        gap=local("periaxonal_width") / local("active_fraction", 1),
        tortuosity=np.array(
            [ions.axoplasm_tortuosity, ions.periaxonal_tortuosity, astrocyte.TORTUOSITY]
        ),
        bath_exchange_time=local("bath_exchange_time", np.inf),
        neighbour_uptake_time=ions.neighbour_uptake_time,
        drift=ions.drift,
        clamped=np.array([[f"{i}.{c}" in ions.clamp for i in IONS] for c in COMPARTMENTS]),
        loads=list(_loads(scenario, places, bundle, around)),
        local_glia_scale=by_region(scenario, places, "glia_scale", 1),
        bath_k=scheduled(scenario, "bath_k", ions.bath_k),
        glia_scale=scheduled(scenario, "glia_scale", glia.scale),
        kir_scale=scheduled(scenario, "kir_scale", glia.kir_scale),
        glia_pump_scale=scheduled(scenario, "glia_pump_scale", glia.pump_scale),
        astrocyte=glial_cell,
        glial_coupling=glia.coupling,
        kcc2=ions.kcc2 * PER_MS,
        axon_permeability=scenario.water.axon_permeability * PER_MS,
        glia_permeability=scenario.water.glia_permeability * PER_MS,
        counts=scenario.counts,
        bundle=bundle,
        sheath=sheath,
        surroundings=around,
    )


def _loads(
    scenario: Scenario, places: Locations, bundle: Bundle | None, around: Surroundings | None
) -> Iterator[PotassiumLoad]:
    is_open = around.holds if around else np.zeros(places.mesh.size, bool)
    for index, source in enumerate(scenario.source):
        if scenario.is_all_neuropil:  # the grid adds these
            continue
        key, stop = f"source.{index}", source.start + source.duration
        rates = source.rate * PER_MS * ADDED_WITH_K[source.counter_ion]
        if source.position:
            ball = source.radius or SOURCE_RADIUS, source.position
            yield PotassiumLoad(key, np.zeros(0, int), source.start, stop, rates, *ball)
            continue
        named = places.area(source.where, f"{key}.where")
        if (segments := named[is_open[named]]).size:
            assert scenario.tissue
            radius = _source_radius(source, scenario.tissue, key, segments.size == is_open.sum())
            yield PotassiumLoad(key, segments, source.start, stop, rates, radius)
        segments = named[~is_open[named]]
        shares = covered_shares(places.mesh, bundle, segments)
        for share in np.unique(shares):
            yield PotassiumLoad(key, segments[shares == share], source.start, stop, share * rates)


def _source_radius(source: Source, tissue: Tissue, key: str, is_everywhere: bool) -> float:
    if source.radius is None:
        return np.inf if is_everywhere else min(SOURCE_RADIUS, tissue.to_bath / 2)
    if source.radius > tissue.to_bath:
        raise InputError(
            f"{key}.radius: a ball of {source.radius:g} µm reaches into the bath, which is "
            f'{tissue.to_bath:g} µm away. Make it smaller, or leave it out and give where = "all" '
            "to fill all the tissue."
        )
    return source.radius


def initial_concentrations(scenario: Scenario, setup: IonSetup) -> Floats:
    """Rest. With dynamic ions another bath washes in; with fixed ions it is there throughout."""
    initial = setup.reference.copy()
    if scenario.ions.mode == "fixed":
        as_reference = setup.reference[PERIAXONAL, K] == scenario.ions.reference_k
        initial[PERIAXONAL] += (
            K_FOR_NA[:, None] * (setup.bath_k(0) - scenario.ions.reference_k) * as_reference
        )
    return initial
