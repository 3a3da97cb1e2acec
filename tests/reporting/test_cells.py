"""Drawings of a cell, and results that hold a user's code."""

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse.reporting.text.runs import findings

SCRIPT = """\
from pathlib import Path
from neuron import h

Path({mark!r}).touch()
soma, trunk, thick, thin = (h.Section(name) for name in ("soma", "axon0", "axon1", "axon2"))
soma.L = soma.diam = 15
for section, parent, diameter in (trunk, soma, 1), (thick, trunk, 1), (thin, trunk, 0.3):
    section.connect(parent(1))
    section.L, section.diam, section.nseg = 100, diameter, 5
for section in h.allsec():
    section.insert("hh")
"""


@pytest.fixture(scope="module")
def forked(tmp_path_factory):
    """A stored result, and the file that its script makes whenever it runs."""
    folder = tmp_path_factory.mktemp("forked")
    (folder / "cell.py").write_text(SCRIPT.format(mark=str(folder / "ran")))
    scenario = {
        "cell": {"model": "neuron", "script": str(folder / "cell.py"), "temperature": 6.3},
        "stimulus": [{"kind": "train", "start": 2, "count": 1, "amplitude": 0.5}],
        "run": {"duration": 20},
    }
    run(scenario, output=folder / "a.nc").close()
    (folder / "ran").unlink()
    return folder / "a.nc", folder / "ran"


def test_a_branched_cell_is_coloured_by_each_segment_s_peaks(forked):
    result = kdiffuse.open_result(forked[0])
    panels = {axes.get_title("left"): axes for axes in kdiffuse.plot(result).axes}
    points = np.stack([result["segment_x"], result["segment_y"]], axis=1)
    for title, name in ("K outside", "segment_peak_k"), ("Na inside", "segment_peak_na"):
        lines = panels[f"Highest {title} each segment"].collections[0]
        drawn = {
            tuple(end): (tuple(start), value)
            for (start, end), value in zip(lines.get_segments(), lines.get_array(), strict=True)
        }
        for segment, parent in enumerate(result["segment_parent"].values[1:], start=1):
            assert drawn[tuple(points[segment])] == (tuple(points[parent]), result[name][segment])
    # Na rises most where there is least volume for each area of membrane: the thin branch.
    thinnest = result["segment_area"] == result["segment_area"].min()
    assert thinnest[result["segment_peak_na"].values.argmax()]
    assert "Na inside was highest in the axon 1" in " ".join(findings(result).lines)


@pytest.mark.long
def test_reading_a_result_never_runs_its_code(forked, cli, tmp_path, monkeypatch):
    path, mark = forked
    monkeypatch.setattr("kdiffuse.engine.planning.introspect", pytest.fail)  # which may be cached
    for command in "report", "export":
        assert cli(command, path)[0] == 0
    kdiffuse.plot(path)
    assert not mark.exists()
    page = (tmp_path / "outputs" / "a.html").read_text()
    assert "built by the script cell.py" in page and "Highest K outside each segment" in page
