"""A command imports only what it uses, since imports are most of a short command's time."""

import subprocess
import sys

import pytest

FEATURES = {"kdiffuse.engine.box", "kdiffuse.physics.grid", "kdiffuse.model.footprints"}
HEAVY = {"dask", "distributed", "scipy", "numba", "neuron", "plotly", *FEATURES}


def imported(code, *arguments, folder=None):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    said = subprocess.check_output(
        [sys.executable, "-c", script, *arguments], cwd=folder, text=True
    )
    return set(said.splitlines()[-1].split())


def test_workers_are_started_before_any_library_is_imported():
    found = imported("import kdiffuse.cli.main, kdiffuse.engine.process.pool")
    assert not found & {"numpy", "pydantic", "tqdm", *HEAVY}


def test_a_worker_needs_no_scenario():
    found = imported("import kdiffuse.engine.simulation, kdiffuse.engine.fast.blocks")
    assert not found & {"pydantic", "pandas", "scipy.special", "scipy.sparse", *FEATURES}


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("run squid-axon --set run.duration=20", {"pandas", "matplotlib"}),
        ("compare squid-axon --set run.duration=20", set()),
        ("threshold myelin-point-source --outcome activation", set()),
    ],
)
def test_a_command_leaves_out_what_it_does_not_use(tmp_path, command, unused):
    code = "from kdiffuse.cli.main import main\nassert not main()"
    assert not imported(code, *command.split(), "--fast", folder=tmp_path) & (HEAVY | unused)
