"""The mossy fiber of Engel & Jonas 2005, as used by Kamiya 2019 and 2025."""

from kdiffuse.cells.channels import Channels
from kdiffuse.cells.section import Section, Shape
from kdiffuse.scenario.cell_tables import MossyFiber


def mossy_sections(cell: MossyFiber) -> list[Section]:
    shape = Shape(cell.soma_diameter)
    end = 0
    for number in range(1, cell.boutons + 1 + cell.terminal_shaft):
        end = shape.add(f"axon{number}", "axon", end, cell.shaft_length, cell.shaft_diameter)
        if number <= cell.boutons:
            end = shape.add(
                f"bouton{number}", "bouton", end, cell.bouton_length, cell.bouton_diameter
            )
    return shape.sections


def mossy_channels(cell: MossyFiber) -> Channels:
    return Channels(
        mechanism="kd_mossy",
        densities={
            "g_na": {"soma": cell.soma_g_na, "dendrite": cell.soma_g_na, "axon": cell.g_na},
            "g_k": {"soma": cell.g_k, "dendrite": cell.g_k, "axon": cell.g_k},
        },
        constants={"inactivating_fraction": cell.inactivating_fraction},
        slow_gates={"k_inactivation": "q"},
        conductances={"Na": "sodium", "K": "potassium"},
    )
