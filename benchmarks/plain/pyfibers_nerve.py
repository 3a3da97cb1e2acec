"""Thresholds of some fibers of a nerve, by calling PyFibers.

Arguments: the step in ms, and a JSON list with each fiber's diameter, nodes and electrode's place.
"""

import json
import sys
import time

import pyfibers


def search(dt, diameter, nodes, along, across):
    fiber = pyfibers.build_fiber(
        pyfibers.FiberModel.MRG_DISCRETE, diameter=diameter, n_nodes=nodes, passive_end_nodes=False
    )
    fiber.potentials = fiber.point_source_potentials(0, across, along, 1, 0.2)
    stimulus = pyfibers.ScaledStim(lambda t: float(t < 0.1 - dt / 2), dt=dt, tstop=2)
    # A range that just holds every fiber, and runs that end once they have their answer
    options = {"stimamp_bottom": -0.05, "stimamp_top": -0.5, "exit_t_shift": 1}
    options |= {"termination_tolerance": 1, "bisection_mean": "geometric"}
    return stimulus.find_threshold(fiber, **options)[0]


if __name__ == "__main__":
    dt, fibers, start = float(sys.argv[1]), json.loads(sys.argv[2]), time.process_time()
    thresholds = [search(dt, *fiber) for fiber in fibers]
    print(json.dumps({"thresholds": thresholds, "seconds": time.process_time() - start}))
