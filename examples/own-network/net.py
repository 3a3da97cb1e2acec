"""A small network of pyramidal and basket cells, in plain NEURON. Every value is assumed."""

import random

from neuron import h

h.load_file("stdrun.hoc")
h.celsius, h.v_init, h.dt, h.secondorder = 36, -68, 0.025, 2
chance = random.Random(1)


class Cell:
    dendrite_count = 0

    def __init__(self):
        self.soma = h.Section("soma", self)
        self.soma.L = self.soma.diam = 15
        self.dend = [h.Section(f"dend[{n}]", self) for n in range(self.dendrite_count)]
        for dendrite in self.dend:
            dendrite.L, dendrite.diam, dendrite.nseg = 200, 1.5, 3
            dendrite.connect(self.soma)
        for section in self.soma, *self.dend:
            section.insert("spikes")
            section.insert("pas")
            section.Ra, section.g_pas, section.e_pas = 100, 1e-4, -68
            section.ek, section.ena = -95, 55
        self.ampa, self.gaba = h.Exp2Syn(self.dend[0](0.5)), h.Exp2Syn(self.soma(0.5))
        self.ampa.tau1, self.ampa.tau2, self.ampa.e = 0.5, 3, 0
        self.gaba.tau1, self.gaba.tau2, self.gaba.e = 0.5, 6, -75


class Pyramid(Cell):
    dendrite_count = 8


class Basket(Cell):
    dendrite_count = 2

    def __init__(self):
        super().__init__()
        self.drive = h.IClamp(self.soma(0.5))  # too weak to make it fire
        self.drive.dur, self.drive.amp = 1e9, chance.uniform(0.004, 0.006)


def connect(source, synapse, weight):
    return h.NetCon(source.soma(0.5)._ref_v, synapse, -10, 1.5, weight, sec=source.soma)


pyramids = [Pyramid() for _ in range(24)]
baskets = [Basket() for _ in range(6)]
links = []
for cell in pyramids:
    others = [each for each in pyramids if each is not cell]
    links += [connect(source, cell.ampa, 2e-4) for source in chance.sample(others, 6)]
    links += [connect(source, cell.gaba, 1e-3) for source in chance.sample(baskets, 3)]
for cell in baskets:
    links += [connect(source, cell.ampa, 1e-5) for source in chance.sample(pyramids, 6)]
