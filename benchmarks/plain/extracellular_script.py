"""The network in a box of `rxd.Extracellular`, with K, Na and Cl on both sides of the membrane.

Arguments: cells, and the ms of an early part and of the whole. Leaks and pump are in NMODL, so rxd
has no rates to compute. It has no glia, drift or near field, and so does less work than kdiffuse.
"""

import json
import math
import sys
import time

import cells_in_a_box
import numpy as np
from neuron import h, rxd

SIZE, VOXEL = (400, 400, 400), 20  # µm
OUTSIDE, REVERSAL = {"k": 3, "na": 140, "cl": 130}, {"k": -77, "na": 50, "cl": -65}
VALENCE, DIFFUSION = {"k": 1, "na": 1, "cl": -1}, {"k": 1.96, "na": 1.33, "cl": 2.03}
PSI = 0.086173 * (273.15 + h.celsius)  # mV
INSIDE = {ion: OUTSIDE[ion] * math.exp(-VALENCE[ion] * REVERSAL[ion] / PSI) for ion in OUTSIDE}

cells = cells_in_a_box.build(int(sys.argv[1]))
sections = list(h.allsec())

# At rest, the pump takes back the K that the channels pass, and a leak lets in the Na for that.
h.finitialize(h.v_init)
activation = (INSIDE["na"] / (INSIDE["na"] + 10)) ** 3 * (OUTSIDE["k"] / (OUTSIDE["k"] + 2)) ** 2
cycles, na_current = cells[0].soma.ik / 2, cells[0].soma.ina
for section in sections:
    is_active = section.has_membrane("hh")
    section.insert("plain_leaks")
    section.gcl_plain_leaks = 1e-5
    if is_active:
        section.insert("plain_pump")
        section.imax_plain_pump = cycles / activation
        section.gna_plain_leaks = (3 * cycles + na_current) / (REVERSAL["na"] - h.v_init)
        section.el_hh = h.v_init

corner = np.array(SIZE) / 2
inside = rxd.Region(sections, nrn_region="i")
box = rxd.Extracellular(*-corner, *corner, dx=VOXEL, volume_fraction=0.2, tortuosity=1.6)
ions = {
    ion: rxd.Species(
        [inside, box],
        name=ion,
        charge=VALENCE[ion],
        d=DIFFUSION[ion],
        initial=lambda node, ion=ion: (INSIDE if node.region == inside else OUTSIDE)[ion],
        ecs_boundary_conditions=OUTSIDE[ion],
    )
    for ion in OUTSIDE
}
spikes = h.Vector()
for cell in cells:
    cell.detector = h.NetCon(cell.soma(0.5)._ref_v, None, sec=cell.soma)
    cell.detector.record(spikes, h.Vector())

h.finitialize(h.v_init)
solver, start, seconds = h.ParallelContext(), time.perf_counter(), {}
solver.set_maxstep(10)
for part, stop in ("early", sys.argv[2]), ("stepping", sys.argv[3]):
    solver.psolve(float(stop))
    seconds[part] = time.perf_counter() - start
print(json.dumps(seconds | {"rate": 1000 * len(spikes) / (h.t * len(cells))}))
