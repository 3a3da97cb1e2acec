import random
import shutil

import pytest
from support import BRANCHED_SWC, BRIEF, DEMO, run

import kdiffuse
from kdiffuse.cli.main import main


def pytest_addoption(parser):
    parser.addoption("--seeds", metavar="FIRST:STOP", help="other seeds for tests/properties")


def pytest_generate_tests(metafunc):
    if "drawn" in metafunc.fixturenames:
        asked = metafunc.config.getoption("--seeds")
        seeds = range(*map(int, asked.split(":"))) if asked else metafunc.module.SEEDS
        metafunc.parametrize("drawn", seeds, indirect=True)


@pytest.fixture
def drawn(request):
    """A seeded source of random numbers."""
    return random.Random(request.param)


@pytest.fixture(scope="session")
def demo():
    return kdiffuse.compare(DEMO, progress=False)


@pytest.fixture(scope="session")
def brief():
    detail = {"record.currents": True, "record.fluxes": True, "record.calcium": "bouton3"}
    return run(DEMO, BRIEF | detail | {"record.interval": 0.05})


@pytest.fixture(scope="session")
def silent():
    return run(DEMO, BRIEF | {"stimulus": [], "run.duration": 20})


@pytest.fixture(scope="module")
def browser():
    """Chromium, with no network."""
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet).new_context(offline=True)


@pytest.fixture
def unchecked(monkeypatch):
    """For tests that have the right value from elsewhere, and so can save the trial's time."""
    monkeypatch.setattr("kdiffuse.studies.execution.verify", lambda plan: [])


@pytest.fixture
def swc(tmp_path):
    path = tmp_path / "cell.swc"
    path.write_text(BRANCHED_SWC)
    return path


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty directory, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
