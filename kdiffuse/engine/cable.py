"""The cell as NEURON sections, brought to a true rest."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from neuron import h

from kdiffuse.arrays import Floats
from kdiffuse.errors import InputError
from kdiffuse.ions.constants import AXOPLASM, CL, NA, PERIAXONAL, K, nernst
from kdiffuse.ions.rest import balance_rest
from kdiffuse.model.description import Model

ION_NAMES = ("k", "na", "cl")
SIDES = ("i", "o")
REVERSALS = tuple(f"e{ion}" for ion in ION_NAMES)
CONCENTRATIONS = tuple(ion + side for side in SIDES for ion in ION_NAMES)
SIEMENS_PER_MILLISIEMENS = 1e-3
REST_ITERATIONS = 500


class Pointers:
    """Many of NEURON's variables, read and written as one array."""

    def __init__(self, references: Iterable[Any]) -> None:
        references = list(references)
        self._pointers = h.PtrVector(len(references))
        for index, reference in enumerate(references):
            self._pointers.pset(index, reference)
        self._vector = h.Vector(len(references))
        self._values: Floats = self._vector.as_numpy()
        self._gather, self._scatter = self._pointers.gather, self._pointers.scatter

    def read(self) -> Floats:
        """The values now. They are copied, as a view would not keep NEURON's vector alive."""
        self._gather(self._vector)
        return self._values.copy()

    def write(self, values: Floats) -> None:
        self._values[:] = values.ravel()
        self._scatter(self._vector)


class Cable:
    def __init__(self, model: Model) -> None:
        self._model = model
        membrane = model.membrane
        self._suffix = f"_{membrane.channels.mechanism}"
        h.celsius = membrane.temperature
        self.sections = self._make_sections()
        self.segments = [segment for section in self.sections for segment in section]
        for segment, capacitance in zip(self.segments, membrane.capacitance, strict=True):
            segment.cm = capacitance
        self.area = np.array([segment.area() for segment in self.segments])
        self.volume = np.array([segment.volume() for segment in self.segments])
        self.voltage = Pointers(segment._ref_v for segment in self.segments)
        for name, density in membrane.densities.items():
            self._set(name, density * SIEMENS_PER_MILLISIEMENS)
        for name, share in membrane.shares.items():
            self._set(name, share)
        for name, value in membrane.constants.items():
            self.set_constant(name, value)
        self._set_concentrations(model.ions.reference)
        self._balance()
        self._set_concentrations(model.initial)

    def reference(self, segment: int, name: str) -> Any:
        """A pointer to a variable of the mechanism, or of NEURON's ions."""
        shared = self._model.dynamic and name in (*REVERSALS, *CONCENTRATIONS)
        return getattr(self.segments[segment], f"_ref_{name}{'' if shared else self._suffix}")

    def pointers(self, *names: str) -> Pointers:
        return Pointers(self.reference(i, n) for n in names for i in range(len(self.segments)))

    def set_constant(self, name: str, value: float) -> None:
        setattr(h, name + self._suffix, float(value))

    def initialize(self, v: Floats) -> None:
        """Start NEURON from these potentials, with every gate at its steady state."""
        for section in self.sections:
            ends = section(0.001).v, section(0.999).v
            section(0).v, section(1).v = ends
        self.voltage.write(v)
        h.finitialize()

    def _make_sections(self) -> list[Any]:
        membrane, mesh = self._model.membrane, self._model.mesh
        sections: list[Any] = []
        for described, count in zip(mesh.sections, mesh.counts, strict=True):
            section = h.Section(name=described.name)
            for position, diameter in zip(described.arc, described.diameter, strict=True):
                section.pt3dadd(position, 0, 0, diameter)
            section.nseg = count
            section.Ra = membrane.axial_resistivity
            section.insert(membrane.channels.mechanism)
            if described.parent >= 0:
                section.connect(sections[described.parent](1))
            sections.append(section)
        # rxd calls this, and it moves the points; do so now, so both modes have one geometry.
        h.define_shape()
        return sections

    def _set(self, name: str, values: Floats) -> None:
        self.pointers(name).write(values)

    def _set_concentrations(self, concentration: Floats) -> None:
        if not self._model.dynamic:
            inside, outside = concentration[AXOPLASM], concentration[PERIAXONAL]
            self.pointers(*REVERSALS).write(nernst(inside, outside, self._model.ions.psi))
            self._set("nai", inside[NA])
            self._set("ko", outside[K])
            return
        self.pointers(*CONCENTRATIONS).write(concentration[:2])
        for section in self.sections:
            for ion in ION_NAMES:
                # Concentrations are given, and set the reversal potential at the start.
                h.ion_style(f"{ion}_ion", 1, 2, 1, 0, 0, sec=section)

    def _balance(self) -> None:
        """Find the resting potential, then the leaks and pump that keep every ion still at it."""
        membrane, setup = self._model.membrane, self._model.ions
        leak = membrane.leak_conductance * SIEMENS_PER_MILLISIEMENS
        reversal = nernst(setup.reference[AXOPLASM], setup.reference[PERIAXONAL], setup.psi)
        self.rest = np.full(len(leak), membrane.potential)
        if not membrane.rest_is_given:
            self._set("g_k_leak", leak)
            self._set("i_standing", leak * (reversal[K] - membrane.potential))
            self._relax()
        self._set("pump_max", np.ones_like(leak))
        self.initialize(self.rest)
        at_rest = self.pointers("gated_k", "gated_na", "i_pump").read()
        k_open, na_open, activation = at_rest.reshape(3, -1)
        gated = np.stack([k_open, na_open, np.zeros_like(leak)])
        drive = self.rest - reversal
        if membrane.rest_is_given:
            leak_current = -(gated * drive).sum(axis=0)
        else:
            leak_current = leak * (self.rest - membrane.potential)
        balance = balance_rest(
            drive,
            gated,
            leak,
            leak_current,
            cl_fraction=membrane.cl_leak_fraction,
            may_grow=membrane.rest_is_given,
        )
        if self._model.dynamic and balance.impossible.any():
            raise self._no_rest(int(np.argmax(balance.impossible)))

        self.leak_conductance = balance.leak.sum(axis=0)
        self.leak_reversal = self.rest - leak_current / self.leak_conductance
        self.resting_conductance = balance.leak + gated
        self.resting_pump = balance.pump
        shift = np.nan_to_num(membrane.shifted_leak_reversal - self.leak_reversal)
        for ion in K, NA, CL:
            self._set(f"g_{ION_NAMES[ion]}_leak", balance.leak[ion])
        self._set("i_cl_transport", balance.cl_transport)
        self._set("i_standing", balance.standing - self.leak_conductance * shift)
        self._set("pump_max", membrane.local_pump_scale * balance.pump / activation)

    def _relax(self) -> None:
        """Iterate to the steady state: an endless implicit step solves it for the present gates."""
        h.secondorder, h.dt = 0, 1e12
        for _ in range(REST_ITERATIONS):
            self.initialize(self.rest)
            h.fadvance()
            before, self.rest = self.rest, self.voltage.read()
            if abs(self.rest - before).max() < 1e-10:
                return
        raise InputError(
            "cell.leak_reversal: the cell has no resting potential with this leak and these "
            "channels. Lower cell.leak_reversal or g_na, or set cell.resting_potential."
        )

    def _no_rest(self, segment: int) -> InputError:
        key = "resting_potential" if self._model.membrane.rest_is_given else "leak_reversal"
        return InputError(
            f"cell.{key}: no leaks and pump can hold the ions still in "
            f"{self._model.mesh.names[segment]}, which rests at {self.rest[segment]:.1f} mV. Rest "
            "must lie between cell.e_k and cell.e_na, with g_leak large enough to offset the "
            'channels that are open there. Change one of these, or set ions.mode = "fixed".'
        )
