"""Times `recruit` beside PyFibers by CPU time, and at ten times the fibers.

PyFibers searches a sample that is spread evenly over the diameters, and must find the same values.
"""

import argparse
import json
import math
import sys
import time
from pathlib import Path

import numpy as np
from measuring import WORK, figure, once, publish, table
from thresholds import PLAIN, PYFIBERS, cpu_time, install_pyfibers

import kdiffuse
from kdiffuse.model.nerve import nerve_fibers, one_fiber

FIBERS, SAMPLE, DT = 200, 18, 0.001
PUBLISHED = [5.7, 7.3, 8.7, 10, 11.5, 12.8, 14, 15, 16]  # µm; the only ones that both programs have
NERVE = {
    "cell": {"model": "myelinated", "kinetics": "mrg", "passive_ends": False, "g_k_fast": 0},
    "ions": {"mode": "fixed"},
    "fiber": [{"name": "A", "count": FIBERS, "diameters": PUBLISHED}],
    "tissue": {"bundle_radius": 400, "radius": 500},
    "electrode": [{"name": "tip", "position": [11500, 0, 1000], "conductivity": 0.2}],
    "stimulus": [{"electrode": "tip", "start": 0, "count": 1, "amplitude": "-0.15 mA"}],
    "run": {"duration": 2, "dt": DT, "engine": "fast"},
}
MANY = {"fiber.0.count": 10 * FIBERS}
ALL_UNLIKE = {"fiber.0.diameters": {"mean": 11, "sd": 2.5}}
LEAST_GAIN, MOST_TIME, MOST_MEMORY, MOST_APART = 100, 11, 3, 0.02


def ours(changes, jobs=1):
    """In a process of its own, which has started its workers."""
    measured = once([sys.executable, __file__, "--only", json.dumps([changes, jobs])])
    return measured.printed | {"MB": measured.megabytes}


def only(changes, jobs):
    kdiffuse.recruit(NERVE, {"fiber.0.count": 9}, jobs=jobs, progress=False)
    cpu, wall = cpu_time(), time.perf_counter()
    found = kdiffuse.recruit(NERVE, changes, jobs=jobs, progress=False)
    measured = {"wall": time.perf_counter() - wall, "seconds": cpu_time() - cpu}
    print(json.dumps(measured | {"thresholds": found["threshold"].values.tolist()}))


def theirs(folder, count):
    """Their seconds and thresholds, and which fibers those are."""
    nerve = kdiffuse.load_scenario(NERVE)
    fibers = nerve_fibers(nerve)
    by_size = np.argsort([fiber.cell.diameter for fiber in fibers], kind="stable")
    chosen, given = by_size[((np.arange(count) + 0.5) * FIBERS / count).astype(int)], []
    for number in chosen:
        alone = one_fiber(nerve, fibers[number])
        x, y, z = alone.electrode[0].position
        given.append([alone.cell.diameter, alone.cell.nodes, x, math.hypot(y, z)])
    script = [folder / "bin/python", PLAIN / "pyfibers_nerve.py", DT, json.dumps(given)]
    return once(script).printed, chosen


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pyfibers", type=Path, default=WORK / "pyfibers", help="its environment")
    parser.add_argument("--quick", action="store_true", help="only the gain, and write nothing")
    parser.add_argument("--only", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.only:
        return only(*options.only)
    folder, sample = options.pyfibers.resolve(), len(PUBLISHED) if options.quick else SAMPLE
    if not (folder / "bin/pyfibers_compile").exists():
        install_pyfibers(folder)
    own, (other, chosen) = ours({}), theirs(folder, sample)
    each, others_each = own["seconds"] / FIBERS, other["seconds"] / sample
    apart = abs(1e-6 * np.array(own["thresholds"])[chosen] / other["thresholds"] - 1).max()
    missed = others_each / each < LEAST_GAIN or not apart <= MOST_APART
    rows = [
        [
            f"{PYFIBERS.replace('pyfibers==', 'PyFibers ')}, for each fiber",
            figure(others_each, "s"),
        ],
        [f"`recruit` on {FIBERS} fibers, for each", figure(1000 * each, "ms")],
        ["times as fast as PyFibers", figure(others_each / each)],
        ["largest difference between their thresholds", figure(100 * apart, "%")],
    ]
    if not options.quick:
        many, unlike, shared = ours(MANY), ours(ALL_UNLIKE), ours({}, None)
        longer, larger = (many[name] / own[name] for name in ("seconds", "MB"))
        missed |= longer > MOST_TIME or larger > MOST_MEMORY
        rows += [
            [f"time for {10 * FIBERS:,} fibers, over that for {FIBERS}", figure(longer)],
            [f"memory of the largest process, likewise ({many['MB']:.0f} MB)", figure(larger)],
            ["times as fast on all cores, by the clock", figure(own["wall"] / shared["wall"])],
            [
                "each fiber, if no two have one diameter",
                figure(1000 * unlike["seconds"] / FIBERS, "ms"),
            ],
        ]
    print(text := table(["quantity", "measured"], rows))
    if not options.quick:
        publish("recruit", text)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
