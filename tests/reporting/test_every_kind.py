"""A result of each kind: its file before a CF checker, and its report in a browser."""

import h5py
import pytest
from support import run

import kdiffuse

pytestmark = pytest.mark.long

FAST = {"run.engine": "fast"}
SQUID = FAST | {"stimulus.count": 2, "run.duration": 50}
BUNDLE = FAST | {"stimulus.count": 3, "run.duration": 200, "water.glia_permeability": 11.6}
WIDTH = {"ions.periaxonal_width": ("10 nm", "100 nm", "log")}
QUIET = {"progress": False}
KINDS = {
    "run": lambda path: run("mossy-bundle", BUNDLE, output=path),
    "wave": lambda path: run(
        "spreading-depolarization",
        {"tissue.size": [1000, 40, 10], "run.duration": 3000},
        output=path,
    ),
    "nerve": lambda path: run(
        "nerve-vagus", {"run.duration": 80, "stimulus.count": 2}, output=path
    ),
    "population": lambda path: run("pv-population", FAST | {"run.duration": 30}, output=path),
    "compare": lambda _: kdiffuse.compare("mossy-bundle", BUNDLE, **QUIET),
    "scenarios": lambda _: kdiffuse.compare(["squid-axon", "kamiya-2025"], SQUID, **QUIET),
    "explain": lambda _: kdiffuse.explain("mossy-bundle", BUNDLE, **QUIET),
    "sweep": lambda _: kdiffuse.sweep(
        "squid-axon", {"ions.reference_k": [10, 12], "stimulus.count": [1, 2]}, SQUID, **QUIET
    ),
    "threshold": lambda _: kdiffuse.threshold(
        "myelin-point-source", overrides=FAST, outcome="activation", **QUIET
    ),
    "excitability": lambda _: kdiffuse.excitability(
        "myelin-excitability", FAST | {"cell.nodes": 5, "ions.mode": "fixed"}, **QUIET
    ),
    "fit": lambda _: kdiffuse.fit(
        "squid-axon", WIDTH, SQUID, targets={"peak_k_outside": (11.5, 0.05)}, confirm=False, **QUIET
    ),
    "ensemble": lambda _: kdiffuse.ensemble(
        "squid-axon", WIDTH, SQUID, samples=4, confirm=False, **QUIET
    ),
}
# The three exceptions that docs/dataset.md names
ALLOWED = "should have standard_name='time'", "must be strictly monotonic", ":_Quantize"
CUT_OFF = """[...document.querySelectorAll("td, th, img, figcaption, .legend, .gtitle")]
    .filter(each => each.getBoundingClientRect().right > innerWidth + 1)
    .map(each => each.textContent)"""


def check_file(path):
    from compliance_checker.suite import CheckSuite

    with h5py.File(path) as file:
        types = [own.attrs.get_id(a).dtype for own in (file, *file.values()) for a in own.attrs]
        assert all(text.length for text in map(h5py.check_string_dtype, types) if text)
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as dataset:
        results, errors = suite.run_all(dataset, ["cf:1.11"])["cf:1.11"]
    faults = [m for result in results if result.value[0] < result.value[1] for m in result.msgs]
    assert len(results) > 10 and not errors
    assert [fault for fault in faults if not any(each in fault for each in ALLOWED)] == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_file_follows_cf_and_its_report_fits_both_screens(kind, browser, tmp_path):
    result = KINDS[kind](path := tmp_path / "a.nc")
    if not path.exists():
        kdiffuse.save_result(result, path)
    check_file(path)
    address = kdiffuse.report(path, tmp_path / "a.html").as_uri()
    page, errors = browser.new_page(), []
    page.on("pageerror", errors.append)
    page.on("requestfailed", errors.append)
    for width in 1280, 390:
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate(CUT_OFF) == [] and not errors
        assert (
            page.locator("figure:has(.main-svg, img)").count() == page.locator("figure").count() > 0
        )
    if kind in ("run", "compare"):
        titles = " ".join(page.locator("figcaption").all_inner_texts())
        for title in "K at the electrodes", "Extracellular volume", "Potential at silent":
            assert title in titles
        first, last = (page.locator(".timed .plotly-graph-div").nth(at) for at in (0, -1))
        first.evaluate("chart => Plotly.relayout(chart, {'xaxis.range': [0.1, 0.15]}) && 0")
        page.wait_for_timeout(500)
        assert last.evaluate("chart => chart.layout.xaxis.range") == [0.1, 0.15]
