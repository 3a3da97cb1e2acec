"""The neuropil: one compartment that does not spike, in every voxel of a box."""

from typing import ClassVar, Literal

from kdiffuse.cells.cell import MODEL, Cell, Default, potential
from kdiffuse.scenario.keys import OptionalQuantity, Quantity, quantity, setting

MORI = "Mori 2015"
KAGER = "Kager et al. 2000, as in Mori 2015"
SURFACE = 0.638  # µm²/µm³; Mori 2015
DEPOLARIZED = -40.0  # mV, above which a voxel is in the wave


class Neuropil(Cell):
    """A neuron with no spikes, in every voxel of a box. It carries spreading depolarization."""

    defaults: ClassVar = [
        Default("ions", "reference_k", 4, MORI),
        Default("ions", "reference_na", 137, MORI),
        Default("ions", "reference_cl", 114, MORI),
        # Without it Cl fills the neuropil in a bath of 5 mM K, which then depolarizes by itself.
        Default("ions", "kcc2", 0.149, "the edNEG model"),
        Default("pump", "half_na", 7.7, MORI),
    ]
    block_level = DEPOLARIZED

    model: Literal["neuropil"] = setting("neuropil", MODEL)
    volume_fraction: OptionalQuantity = quantity(
        None,
        "",
        "Share of the tissue that it fills. Default: all that the extracellular space and the "
        "glia leave.",
        ge=0.01,
        le=1,
    )
    na_permeability: Quantity = quantity(
        0.2, "µm/s", "Of the persistent Na channels.", KAGER, ge=0, le=100
    )
    k_permeability: Quantity = quantity(
        10, "µm/s", "Of the delayed rectifier.", KAGER, ge=0, le=100
    )
    transient_k_permeability: Quantity = quantity(
        1, "µm/s", "Of the A-type K channels.", KAGER, ge=0, le=100
    )
    g_k_leak: Quantity = quantity(
        0.07,
        "mS/cm²",
        "K leak. The pump and the Na leak are sized to balance it at rest.",
        MORI,
        ge=0.001,
        le=10,
    )
    g_cl_leak: Quantity = quantity(
        0.2, "mS/cm²", "Cl leak, which reverses at rest.", MORI, ge=0, le=10
    )
    resting_potential: Quantity = potential(-71, "In the reference bath.", MORI)
    k_inside: Quantity = quantity(132, "mM", "At rest.", MORI, ge=1, le=1000)
    na_inside: Quantity = quantity(9.3, "mM", "At rest.", MORI, ge=1, le=1000)
    capacitance: Quantity = quantity(0.75, "µF/cm²", "Membrane capacitance.", MORI, ge=0.01, le=100)
    temperature: Quantity = quantity(
        37, "°C", "Sets only RT/F. Beside other cells, it takes theirs.", MORI, ge=0, le=45
    )

    def described(self) -> tuple[str, str]:
        return "the neuropil", "persistent Na, delayed rectifier and A-type K channels"
