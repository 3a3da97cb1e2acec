"""The neuropil's membrane in one step of the grid: Mori's 2015 neuron, with Kager's channels."""

from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.compiled import F1, F2, F3, inlined, kernel
from kdiffuse._util.errors import InputError
from kdiffuse.physics.constants import (
    AMOL_PER_CAPACITOR_CHARGE,
    AXOPLASM,
    CHANNELS,
    CL,
    ION_COUNT,
    KCC2,
    KCC2_OUT,
    NA,
    PERIAXONAL,
    PUMP,
    PUMPED_OUT,
    K,
    nernst,
)
from kdiffuse.physics.elementary import exp, reversal
from kdiffuse.physics.grid_setup import NeuropilSetup
from kdiffuse.physics.pools import Pools

GATES = ("m", "h", "n", "a", "b")
M, H, N, A, B = range(len(GATES))
PUMP_SCALE, NA_SCALE, K_SCALE = range(3)
CYCLES, KCL = ION_COUNT, ION_COUNT + 1  # rows of `Neuropil.efflux`, after those of the channels
NEAR_ZERO = 1e-4  # nearer than this, x/(1 − e^−x) and its slope would lose their digits
FOR_EVER = 1e12  # ms: a step that brings every gate to its steady state


class Neuropil(NamedTuple):
    """Rates are for each µm², in amol, ms and mV. The other fields are those of `NeuropilSetup`."""

    psi: float
    area: float  # µm² in each voxel
    capacitance: float
    rest: float
    resting_cycles: float
    permeability: F1
    leak: F1
    pump: F1  # its maximum, the K and Na that half fill a site, and its rate if it is frozen
    kcc2: F1  # its rate for each mV of E_Cl − E_K, and that difference at rest
    v: F1
    gates: F2
    efflux: F2  # in the last step


def make_neuropil(
    setup: NeuropilSetup, outside: Floats, psi: float, kcc2: float, volume: float, count: int
) -> Neuropil:
    """The pump takes back the K that leaves at rest, and the Na leak lets in what it pumps out."""
    e = nernst(setup.inside[:, None], outside[:, None], psi)[:, 0]
    neuropil = Neuropil(
        psi=psi,
        area=setup.surface * volume,
        capacitance=AMOL_PER_CAPACITOR_CHARGE * setup.capacitance,
        rest=float(setup.rest),
        resting_cycles=0.0,
        permeability=setup.permeability,
        leak=setup.leak.copy(),
        pump=np.array([0.0, setup.pump_half_k, setup.pump_half_na, 0.0]),
        kcc2=np.array([kcc2 / psi, e[CL] - e[K]]),
        v=np.full(count, float(setup.rest)),
        gates=np.zeros((len(GATES), count)),
        efflux=np.zeros((KCL + 1, count)),
    )
    move_gates(neuropil, FOR_EVER)
    k_out, na_out, saturation = _at_rest(neuropil, setup.inside, outside)
    cycles = (k_out + setup.leak[K] * (setup.rest - e[K])) / -PUMPED_OUT[K]
    neuropil.leak[NA] = (na_out + PUMPED_OUT[NA] * cycles) / (e[NA] - setup.rest)
    neuropil.pump[[0, -1]] = cycles / saturation, cycles * setup.pump_frozen
    neuropil.efflux[CYCLES] = cycles
    if neuropil.leak[NA] < 0:
        raise InputError(
            "cell.na_permeability: at rest the neuropil's channels let in more Na than a pump that "
            "balances its K can take out. Lower it, or raise cell.g_k_leak."
        )
    return neuropil._replace(resting_cycles=float(cycles))


@inlined
def _sigmoid(x: float) -> float:
    return 1 / (1 + exp(-x))


@inlined
def _ramp(x: float) -> float:
    x = NEAR_ZERO if abs(x) < NEAR_ZERO else x
    return x / (1 - exp(-x))


@inlined
def _moved(gate: float, opening: float, closing: float, step: float) -> float:
    return (gate + step * opening) / (1 + step * (opening + closing))


@kernel
def move_gates(neuropil: Neuropil, step: float) -> None:
    """By backward Euler. Each gate has a loop of its own, which makes vector code."""
    v, gates = neuropil.v, neuropil.gates
    m, h, n, a, b = gates[M], gates[H], gates[N], gates[A], gates[B]
    for i in range(v.size):
        opening = _sigmoid(0.143 * v[i] + 5.67) / 6
        m[i] = _moved(m[i], opening, 1 / 6 - opening, step)
    for i in range(v.size):
        opening = 5.12e-6 * exp(-0.056 * v[i] - 2.94)
        h[i] = _moved(h[i], opening, 1.6e-4 * _sigmoid(0.2 * v[i] + 8), step)
    for i in range(v.size):
        opening = 0.016 * 5 * _ramp((v[i] + 34.9) / 5)
        n[i] = _moved(n[i], opening, 0.25 * exp(-0.025 * v[i] - 1.25), step)
    for i in range(v.size):
        opening = 0.02 * 10 * _ramp((v[i] + 56.9) / 10)
        a[i] = _moved(a[i], opening, 0.0175 * 10 * _ramp(-(v[i] + 29.9) / 10), step)
    for i in range(v.size):
        opening = 0.016 * exp(-0.056 * v[i] - 4.61)
        b[i] = _moved(b[i], opening, 0.5 * _sigmoid(0.2 * v[i] + 11.98), step)


@inlined
def _open(gates: F2, i: int, permeability: F1) -> tuple[float, float]:
    """µm/ms to K and to Na."""
    to_k = permeability[1] * gates[N, i] ** 2 + permeability[2] * gates[A, i] ** 2 * gates[B, i]
    return to_k, permeability[0] * gates[M, i] ** 2 * gates[H, i]


@inlined
def _constant_field(v: float, inside: float, outside: float, psi: float) -> tuple[float, float]:
    """The Goldman–Hodgkin–Katz efflux for a unit permeability, and its slope for each mV."""
    x = NEAR_ZERO if abs(v / psi) < NEAR_ZERO else v / psi
    ramp = _ramp(x)
    slope = ramp / x * (1 + x - ramp)
    return (inside - outside) * ramp + outside * x, ((inside - outside) * slope + outside) / psi


@inlined
def _pump_saturation(k_outside: float, na_inside: float, pump: F1) -> float:
    return (k_outside / (k_outside + pump[1])) ** 2 * (na_inside / (na_inside + pump[2])) ** 3


@kernel
def _at_rest(neuropil: Neuropil, inside: F1, outside: F1) -> tuple[float, float, float]:
    """The efflux of K and of Na through the gated channels, and the pump's saturation."""
    to_k, to_na = _open(neuropil.gates, 0, neuropil.permeability)
    k, _ = _constant_field(neuropil.rest, inside[K], outside[K], neuropil.psi)
    na, _ = _constant_field(neuropil.rest, inside[NA], outside[NA], neuropil.psi)
    return to_k * k, to_na * na, _pump_saturation(outside[K], inside[NA], neuropil.pump)


@kernel
def charge_membrane(neuropil: Neuropil, pools: Pools, scales: F1, step: float) -> None:
    """The potential takes a linearly implicit step, so the fluxes carry exactly its charge."""
    psi, leak, pump, v, efflux = (
        neuropil.psi,
        neuropil.leak,
        neuropil.pump,
        neuropil.v,
        neuropil.efflux,
    )
    c, outside = pools.concentration, pools.first[PERIAXONAL]
    k_in, na_in, cl_in = c[K], c[NA], c[CL]
    k_out, na_out, cl_out = c[K][outside:], c[NA][outside:], c[CL][outside:]
    k, na, cl, cycles, kcl = efflux[K], efflux[NA], efflux[CL], efflux[CYCLES], efflux[KCL]
    for i in range(v.size):
        k[i] = v[i] - reversal(K, k_in[i], k_out[i], psi)
    for i in range(v.size):
        na[i] = v[i] - reversal(NA, na_in[i], na_out[i], psi)
    for i in range(v.size):
        cl[i] = v[i] - reversal(CL, cl_in[i], cl_out[i], psi)
        kcl[i] = neuropil.kcc2[0] * (k[i] - cl[i] - neuropil.kcc2[1])
    for i in range(v.size):
        rate = pump[3] if pump[3] else pump[0] * _pump_saturation(k_out[i], na_in[i], pump)
        cycles[i] = scales[PUMP_SCALE] * rate
    for i in range(v.size):
        to_k, to_na = _open(neuropil.gates, i, neuropil.permeability)
        to_k, to_na = scales[K_SCALE] * to_k, scales[NA_SCALE] * to_na
        k_flux, k_slope = _constant_field(v[i], k_in[i], k_out[i], psi)
        na_flux, na_slope = _constant_field(v[i], na_in[i], na_out[i], psi)
        i_k, g_k = to_k * k_flux + leak[K] * k[i], to_k * k_slope + leak[K]
        i_na, g_na = to_na * na_flux + leak[NA] * na[i], to_na * na_slope + leak[NA]
        i_cl = leak[CL] * cl[i]
        admittance = neuropil.capacitance / step + g_k + g_na + leak[CL]
        rise = -(i_k + i_na + i_cl + cycles[i]) / admittance
        v[i] += rise
        k[i], na[i], cl[i] = i_k + g_k * rise, i_na + g_na * rise, -i_cl - leak[CL] * rise


@kernel
def cross_membrane(neuropil: Neuropil, pools: Pools, budget: F3, before: F1, step: float) -> float:
    """Move the ions of that step, from the potentials `before`. Returns the amol of pump cycles.

    To the grid, the charge on the membrane is untracked.
    """
    size, amol, first = neuropil.v.size, neuropil.area * step, pools.first[PERIAXONAL]
    cycles, kcl, pumped, cotransported = neuropil.efflux[CYCLES], neuropil.efflux[KCL], 0.0, 0.0
    within, beyond = pools.untracked_charge, pools.untracked_charge[first:]
    for i in range(size):
        held = neuropil.area * neuropil.capacitance * (neuropil.v[i] - before[i])
        within[i] -= held
        beyond[i] += held
    for i in range(size):
        pumped += amol * cycles[i]
        cotransported += amol * kcl[i]
    for ion in range(ION_COUNT):
        inside, outside, own, passed = (
            pools.amount[ion],
            pools.amount[ion][first:],
            neuropil.efflux[ion],
            0.0,
        )
        for i in range(size):
            out = amol * (own[i] + PUMPED_OUT[ion] * cycles[i] + KCC2_OUT[ion] * kcl[i])
            passed += amol * own[i]
            inside[i] -= out
            outside[i] += out
        for side in AXOPLASM, PERIAXONAL:
            sign = 2 * side - 1
            budget[CHANNELS, side, ion] += sign * passed
            budget[PUMP, side, ion] += sign * PUMPED_OUT[ion] * pumped
            budget[KCC2, side, ion] += sign * KCC2_OUT[ion] * cotransported
    return pumped
