"""A network of cells with Hodgkin–Huxley channels, in plain NEURON. Every value is assumed."""

import itertools
import math
import random

from neuron import h

h.load_file("stdrun.hoc")
h.celsius, h.v_init, h.dt = 16, -65, 0.025
SPAN = 240  # µm of the cube in which the somata lie
INPUTS, EXCITATORY = 40, 0.8  # of each cell, and the share of all cells


class Cell:
    """It has 20 segments, and Poisson input."""

    def __init__(self, number, centre):
        self.soma = self._section("soma", centre, (-6, 0, 0), (6, 0, 0), 12, 1)
        self.axon = self._section("axon", centre, (6, 0, 0), (6, 0, -70), 0.6, 9)
        self.dendrites = [
            self._section(f"dend{n}", centre, (6, 0, 0), (6, side, 40), 1.5, 5)
            for n, side in enumerate((-55, 55))
        ]
        for section in self.soma, self.axon:
            section.insert("hh")
        for section in self.axon, *self.dendrites:
            section.connect(self.soma(1))
        for section in self.dendrites:
            section.insert("pas")
            section.g_pas, section.e_pas = 1e-4, -65
        self.ampa = [h.Exp2Syn(dendrite(0.5)) for dendrite in self.dendrites]
        self.gaba = [h.Exp2Syn(self.soma(0.5))]
        for synapse in self.ampa:
            synapse.tau1, synapse.tau2, synapse.e = 0.3, 2, 0
        self.gaba[0].tau1, self.gaba[0].tau2, self.gaba[0].e = 0.5, 6, -75
        self.noise = h.NetStim()
        self.noise.start, self.noise.interval, self.noise.number, self.noise.noise = 0, 100, 1e9, 1
        self.noise.noiseFromRandom123(number, 0, 0)
        self.inputs = [h.NetCon(self.noise, self.ampa[0], 0, 0, 3e-3)]

    def _section(self, name, centre, start, end, diameter, segments):
        section = h.Section(name, self)
        for point in start, end:
            section.pt3dadd(*(a + b for a, b in zip(centre, point, strict=True)), diameter)
        section.nseg, section.Ra = segments, 100
        return section


def build(count):
    chance, side = random.Random(1), math.ceil(count ** (1 / 3))
    along = [SPAN * ((n + 0.5) / side - 0.5) for n in range(side)]
    centres = chance.sample([*itertools.product(along, repeat=3)], count)
    cells = [Cell(number, centre) for number, centre in enumerate(centres)]
    for cell in cells:
        for number in chance.sample(range(count), min(count, INPUTS)):
            excites, soma = number < EXCITATORY * count, cells[number].soma
            synapse = chance.choice(cell.ampa if excites else cell.gaba)
            delay, weight = chance.uniform(1, 3), 5e-5 if excites else 4e-4
            cell.inputs.append(h.NetCon(soma(0.5)._ref_v, synapse, -10, delay, weight, sec=soma))
    return cells
