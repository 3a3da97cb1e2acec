"""Splits the leak by ion and sizes the pump, so that no ion moves at rest."""

from dataclasses import dataclass

import numpy as np

from kdiffuse.arrays import Bools, Floats
from kdiffuse.ions.constants import CL, NA, K


@dataclass(frozen=True)
class Balance:
    """Per segment, in S/cm² and mA/cm²."""

    leak: Floats  # [ion, segment]
    pump: Floats
    cl_transport: Floats
    standing: Floats
    impossible: Bools  # where no leaks and pump could hold the ions still


def balance_rest(
    drive: Floats,
    gated: Floats,
    leak_conductance: Floats,
    leak_current: Floats,
    *,
    cl_fraction: float,
    may_grow: bool,
) -> Balance:
    """Leaks and a pump that together pass `leak_current` and cancel each ion's flux.

    `drive` is V − E and `gated` the open channels' conductance, both [ion, segment]. With no net
    flux, two thirds of the Na current cancel the K current, which fixes the split. If the channels
    alone pass more of one ion than the whole leak can match, the leak grows, if it may.
    """
    cl_leak = cl_fraction * leak_conductance
    cations = leak_conductance - cl_leak
    ordered = (drive[K] > 0) & (drive[NA] < 0)
    # Na conductance that balances one unit of K conductance
    ratio = np.divide(-1.5 * drive[K], drive[NA], out=np.zeros_like(cations), where=ordered)
    wanted = (ratio * (cations + gated[K]) - gated[NA]) / (1 + ratio)
    na_leak = np.clip(wanted, 0, cations)
    k_leak = cations - na_leak
    too_small = na_leak != wanted
    if may_grow:
        na_leak = np.where(wanted > cations, ratio * gated[K] - gated[NA], na_leak)
        grown = gated[NA] / np.where(ordered, ratio, 1) - gated[K]
        k_leak = np.where(ordered & (wanted < 0), grown, k_leak)
    pump = np.where(ordered, (k_leak + gated[K]) * drive[K] / 2, 0)
    return Balance(
        leak=np.stack([k_leak, na_leak, cl_leak]),
        pump=pump,
        cl_transport=-cl_leak * drive[CL],
        standing=leak_current - (k_leak * drive[K] + na_leak * drive[NA] + pump),
        impossible=~ordered | (too_small & (not may_grow)),
    )
