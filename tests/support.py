"""Small scenarios and helpers that many tests share."""

import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

import kdiffuse

ROOT = Path(__file__).resolve().parents[1]
KDIFFUSE = [sys.executable, "-m", "kdiffuse"]
DEMO = "mossy-afterdischarge"
BRIEF = {
    "cell.boutons": 3,
    "leak_shift.where": "bouton3",
    "stimulus.count": 12,
    "run.duration": 400,
}

PLAIN = {
    "cell": {"model": "mossy_fiber"},
    "stimulus": [{"kind": "train", "start": 5, "count": 3}],
    "run": {"duration": 80},
}

# A soma, a dendrite, and a tapered axon that forks twice.
BRANCHED_SWC = """\
# made for these tests
1 1 0 0 0 6 -1
2 3 -6 0 0 1 1
3 3 -60 0 0 0.6 2
4 2 6 0 0 0.6 1
5 2 66 0 0 0.3 4
6 2 66 40 0 0.12 5
7 2 146 0 0 0.2 5
8 2 146 -30 0 0.1 7
9 2 246 0 0 0.12 7
"""
BRANCHED_AXON_LENGTH = 60 + 40 + 80 + 30 + 100


def run(scenario=DEMO, changes=None, **options):
    return kdiffuse.run(scenario, changes, progress=False, **options)


def assert_as_stored(stored, exact):
    """The same in all but the digits that docs/dataset.md says a file does not keep."""
    digits = dict.fromkeys(["concentration", "budget", "atp"], 7)
    digits |= dict.fromkeys(
        ["v", "reversal_potential", "glial_potential", "pump_current", "gate"], 5
    )
    digits |= dict.fromkeys(["periaxonal_potential", "excess_charge", "budget_residual"], 3)
    rounded = [name for name in digits if name in exact]
    xr.testing.assert_identical(stored.drop_vars(rounded), exact.drop_vars(rounded))
    for name in rounded:
        xr.testing.assert_allclose(
            stored[name], exact[name], rtol=10.0 ** -digits[name], atol=1e-37
        )


def flags(changes):
    return [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]


def start(*arguments, cwd):
    command = [*KDIFFUSE, *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
