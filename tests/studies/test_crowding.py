"""The density of firing cells that changes the outcome. Runs at that density are the reference."""

import json
import math

import pytest
import tomli_w
from support import run

import kdiffuse
from kdiffuse import InputError
from kdiffuse.reporting.text.runs import findings
from kdiffuse.results.layout import VARIABLES

LENGTH, DIAMETER = 200, 0.5  # µm
CABLE = {
    "cell": {"model": "axon", "length": LENGTH, "diameter": DIAMETER, "g_leak": 0},
    "channel": [{"name": "hh"}],
    "tissue": {"volume_fraction": 0.2},
    "glia": {"scale": 0, "volume_fraction": 0.1},
    "stimulus": [{"start": 1, "count": 8, "frequency": 40, "width": 1, "amplitude": 0.05}],
    "run": {"engine": "fast", "duration": 300, "dt": 0.025, "max_segment_length": 50},
}


def crowded(changes=None, scenario=CABLE):
    return kdiffuse.compare(scenario, changes, crowding=True, progress=False)


@pytest.mark.parametrize("engine", ["fast", pytest.param("neuron", marks=pytest.mark.long)])
def test_the_outcome_changes_at_the_critical_density_and_not_below(engine):
    found = crowded({"run.engine": engine})
    below, least = (found[name].item() for name in ("critical_density_below", "critical_density"))
    lone, under, at = (
        run(CABLE, {"run.engine": engine, "tissue.cell_density": density})["regime"].item()
        for density in (0, below, least)
    )
    assert 0.98 * least <= below < least
    assert found["lone_regime"] == lone == under != at == found["critical_regime"]
    filled = least * 1e-9 * math.pi * DIAMETER**2 / 4 * LENGTH
    assert found["critical_share"].item() == pytest.approx(filled)
    assert found["free_share"].item() == pytest.approx(1 - 0.2 - 0.1)
    assert f"from {lone} to {at}" in " ".join(findings(found).lines)
    assert set(found.variables) <= set(VARIABLES)


@pytest.mark.long
def test_the_command_says_when_no_density_that_fits_changes_the_outcome(cli, tmp_path):
    (tmp_path / "thick.toml").write_text(tomli_w.dumps(CABLE))
    thick = "cell.diameter=20", "stimulus.amplitude=3", "stimulus.count=1", "run.duration=20"
    flags = [part for change in thick for part in ("--set", change)]
    status, out, _ = cli("compare", "thick.toml", "--crowding", "--json", "-o", "a.nc", *flags)
    said = json.loads(out)
    assert status == 0 and said["critical_density"] is None
    assert "No density of cells that fits" in " ".join(said["findings"])
    with kdiffuse.open_result(tmp_path / "a.nc") as stored:
        most = 0.7e9 / (math.pi * 10**2 * LENGTH)
        assert stored["critical_density_below"].item() == math.floor(most)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ("squid-axon", "thin sheath"),
        ("mossy-bundle", "a bundle"),
        ("myelin-point-source", "thin sheath"),
        ([CABLE, CABLE], "one scenario"),
    ],
)
def test_a_space_with_no_cell_density_is_refused(scenario, words):
    with pytest.raises(InputError, match=f"--crowding.*{words}"):
        crowded(scenario=scenario)
