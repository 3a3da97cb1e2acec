"""A fast-spiking basket cell, shaped like the axons that Liebergall & Goldberg 2026 recorded.

One main path carries a bouton and a short side branch at each branch point. The side branches
stand for the load of the rest of the arbor. All sizes in this file are assumed.
"""

import math

from kdiffuse.cells.channels import Channels
from kdiffuse.cells.section import Section, Shape
from kdiffuse.errors import InputError
from kdiffuse.scenario.cell_tables import PVInterneuron

DENDRITE_LENGTH, DENDRITE_DIAMETER = 100.0, 6.0  # µm: one cylinder with the load of them all
INITIAL_SEGMENT_LENGTH, INITIAL_SEGMENT_DIAMETER = 24.0, 1.0  # µm
TAPER_LENGTH = 60.0  # µm over which the axon thins from the initial segment to its distal size
SIDE_BRANCH_LENGTH = 12.0  # µm
HCN_REVERSAL = -27.4  # mV; Aponte et al. 2006


def pv_sections(cell: PVInterneuron) -> list[Section]:
    bouton = cell.bouton_diameter
    shafts = cell.branch_points + 1
    length = (cell.axon_length - INITIAL_SEGMENT_LENGTH - cell.branch_points * bouton) / shafts
    if length < 1:
        raise InputError(
            f"cell.axon_length: {cell.axon_length:g} µm has no room for {cell.branch_points} "
            "branch points and their boutons. Lengthen it, or lower cell.branch_points."
        )
    shape = Shape(cell.soma_diameter)
    end = shape.add(
        "initial_segment", "initial_segment", 0, INITIAL_SEGMENT_LENGTH, INITIAL_SEGMENT_DIAMETER
    )
    for number in range(1, shafts + 1):
        thinning = math.exp(-(number - 0.5) * length / TAPER_LENGTH)
        diameter = cell.shaft_diameter + (INITIAL_SEGMENT_DIAMETER - cell.shaft_diameter) * thinning
        end = shape.add(f"axon{number}", "axon", end, length, diameter)
        if number < shafts:
            end = shape.add(f"bouton{number}", "bouton", end, bouton, bouton)
            side = min(SIDE_BRANCH_LENGTH, length / 2)
            heading = 60 * (-1) ** number
            shape.add(f"branch{number}", "axon", end, side, cell.shaft_diameter, heading)
    shape.add("dendrite", "dendrite", 0, DENDRITE_LENGTH, DENDRITE_DIAMETER, 180)
    return shape.sections


def pv_channels(cell: PVInterneuron) -> Channels:
    if not cell.e_k < HCN_REVERSAL < cell.e_na:
        raise InputError(
            f"cell.e_k and cell.e_na must lie on either side of HCN's reversal, {HCN_REVERSAL} mV."
        )
    return Channels(
        mechanism="kd_pv",
        densities={
            "g_na": {"soma": cell.soma_g_na, "dendrite": 0, "axon": cell.g_na},
            "g_k": {"soma": cell.soma_g_k, "dendrite": cell.dendrite_g_k, "axon": cell.g_k},
            "g_hcn": {"soma": 0, "dendrite": 0, "axon": cell.g_hcn},
        },
        constants={
            "inactivating_fraction": cell.inactivating_fraction,
            "slow_entry_rate": cell.slow_entry_rate / 1000,
            "slow_recovery_time": cell.slow_recovery_time,
            "kv3_entry_rate": cell.kv3_entry_rate / 1000,
            "kv3_recovery_time": cell.kv3_recovery_time,
            "hcn_na_share": (HCN_REVERSAL - cell.e_k) / (cell.e_na - cell.e_k),
        },
        slow_gates={"na_slow_inactivation": "s", "kv3_inactivation": "q", "hcn_activation": "r"},
        conductances={"Na": "sodium", "K": "potassium", "HCN": "hcn"},
        shares={"slow_share": {"soma": cell.soma_slow_fraction, "dendrite": 0, "axon": 1}},
    )
