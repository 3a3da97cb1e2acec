import json
import math
from dataclasses import replace

import pytest

from kdiffuse.validation import running
from kdiffuse.validation.targets import Target, load_targets


@pytest.mark.long
def test_the_quick_rows_of_the_papers_hold(cli):
    status, out, _ = cli("validate", "quick", "--fast", "--json")
    rows = json.loads(out)["rows"]
    assert (status, {row["verdict"] for row in rows}) == (0, {"holds"})
    assert {"1A", "1B", "1C", "NaCl", "Halnes", "18.5 °C"} <= {row["figure"] for row in rows}


def test_a_known_miss_is_pinned_to_its_documented_value():
    known = [(s, row) for s in load_targets().values() for row in s.rows if row.known]
    assert known
    for source, row in known:
        assert source.verdict(row, float(row.documented)) == "miss (known)"
        assert source.verdict(row, math.nan) == "MISS"
        assert source.verdict(row, row.documented * 1.05 or 0.5) != "miss (known)"


@pytest.mark.long
@pytest.mark.parametrize(
    ("known", "status", "verdict"), [("", 1, "MISS"), ("Why.", 0, "miss (known)")]
)
def test_a_miss_is_always_shown_and_fails_unless_it_is_known(
    cli, monkeypatch, known, status, verdict
):
    row = Target(
        "1A", "afterdischarge", "fires_after", ["1A"], "paper's model", published=True, quick=True
    )
    row = replace(row, known=known, documented=False)
    source = replace(load_targets()["kamiya-2025"], rows=[row, replace(row, quick=False)])
    monkeypatch.setattr(running, "load_targets", lambda: {"kamiya-2025": source})
    found, out, _ = cli("validate", "quick")
    assert found == status and verdict in out and known in out


def test_every_target_names_a_measure_and_protocols_that_exist():
    for name, source in load_targets().items():
        suite = running.SUITES[name]
        assert {row.measure for row in source.rows} <= {m.__name__ for m in suite.measures}
        assert {label for row in source.rows for label in row.runs} <= suite.protocols.keys()
