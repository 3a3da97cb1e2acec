import csv
import itertools
import re
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text
from support import BRIEF, DEMO, run

import kdiffuse
from kdiffuse.analysis.access import each_run
from kdiffuse.cli.main import main
from kdiffuse.reporting.export import export_tables
from kdiffuse.reporting.figures.series import distance_map, ion_courses, thinned, voltage_curve

HOSTILE = '</script><img src=x onerror="alert(1)"> {{ 7*7 }} $x^$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data if self.lasttag != "script" else ""


@pytest.fixture(scope="module")
def labelled_sweep():
    vary = {"description": [HOSTILE, "=1+1"], "stimulus.count": [1]}
    return kdiffuse.sweep(DEMO, vary, BRIEF | {"run.duration": 120}, progress=False)


def test_thinning_keeps_every_one_sample_spike():
    v = np.zeros(1_000_003)
    v[::9973] = 1
    _, kept = thinned(xr.DataArray(v, {"time": np.arange(v.size)}), 1000)
    assert kept.size <= 1000 and kept.sum() == v.sum()


def test_spikes_that_fell_between_samples_are_still_drawn():
    _, v = voltage_curve(run(DEMO, BRIEF | {"record.interval": 20}), "bouton3", 1000)
    assert (v > 0).sum() == 12


def test_each_panel_draws_what_its_title_says(demo):
    at = demo.sel(condition="dynamic", location="axon10")
    traces = {
        "K outside": at["concentration"].sel(ion="K", compartment="periaxonal"),
        "Na inside": at["concentration"].sel(ion="Na", compartment="axoplasm"),
        "K reversal potential": at["reversal_potential"].sel(ion="K"),
        "K channels not inactivated": at["gate"],
        "Pump current": at["pump_current"],
    }
    for panel, (title, trace) in zip(ion_courses(each_run(demo)), traces.items(), strict=True):
        curve = panel.curves[-1]
        assert (panel.title, curve.label) == (f"{title} at axon10", "dynamic")
        assert (curve.y.min(), curve.y.max()) == (trace.min(), trace.max())
        assert curve.x[-1] == pytest.approx(3.1, abs=0.01)


def test_the_map_leaves_the_spikes_out_and_goes_by_distance(brief):
    _, _, v = distance_map(brief.isel(location=slice(None, None, -1)), 10)
    assert v.max() < -70
    np.testing.assert_array_equal(v.min(axis=1), brief["v"].min("time").sortby("distance"))


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_a_figure_is_written_in_the_format_of_its_name(silent, tmp_path, suffix, mark):
    kdiffuse.plot(silent.assign_attrs(name=HOSTILE), tmp_path / f"a.{suffix}", panels="voltage")
    assert mark in (tmp_path / f"a.{suffix}").read_bytes()[:400]


def test_each_kind_of_result_gets_its_own_figure(demo, brief, labelled_sweep):
    def titles(result, panel):
        figure = kdiffuse.plot(result, panels=panel)
        return " ".join([figure.get_suptitle(), *(axes.get_title("left") for axes in figure.axes)])

    assert "Dynamic ions: afterdischarge" in titles(demo, "voltage")
    assert "Control: evoked spikes only" in titles(demo, "voltage")
    for single in brief, demo.sel(condition="fixed"):
        assert "Phase plot" in titles(single, "phase_plot")
    assert "outcome" in titles(labelled_sweep, "regimes")


def visible_text(figure):
    """Each piece of text that is drawn, with its box in pixels."""
    drawn, draw = [], Text.draw

    def recorded(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn.append((text, text.get_window_extent(renderer)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", recorded)
        figure.draw_without_rendering()
    return drawn


@pytest.mark.long
@pytest.mark.parametrize("kind", ["demo", "brief"])
def test_one_column_has_legible_text_that_is_neither_clipped_nor_overlapping(kind, request):
    figure = kdiffuse.plot(request.getfixturevalue(kind), width="85mm")
    assert figure.get_figwidth() == pytest.approx(85 / 25.4)
    texts, page = visible_text(figure), figure.bbox.padded(0.5)
    assert {"A", "B", "time (s)"} <= {text.get_text() for text, _ in texts}
    for text, box in texts:
        assert text.get_fontsize() >= 7 and page.contains(*box.min) and page.contains(*box.max), (
            text
        )
    for (first, a), (second, b) in itertools.combinations(texts, 2):
        assert not a.padded(-0.5).overlaps(b.padded(-0.5)), (first, second)


def test_chosen_panels_come_in_order_and_their_text_stays_text(demo, tmp_path):
    figure = kdiffuse.plot(demo, panels="na_inside,k_outside", width=85, letters="lower")
    assert [axes.get_title("left")[:2] for axes in figure.axes] == ["Na", "K "]
    figure.savefig(tmp_path / "a.svg")
    figure.savefig(tmp_path / "a.pdf")
    assert all(f">{words}</text>" in (tmp_path / "a.svg").read_text() for words in ("b", "mM"))
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf  # TrueType, which an editor can change


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--panels", "phase_plot"], "no panel 'phase_plot'.*Allowed: .*voltage.*k_outside"),
        (["--width", "85px"], "cannot be '85px' wide"),
        (["--width", "3"], "from 55 to 500 mm"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_what_can(silent, tmp_path, capsys, flags, words):
    kdiffuse.save_result(silent, tmp_path / "a.nc")
    assert main(["plot", str(tmp_path / "a.nc"), "-o", str(tmp_path / "a.pdf"), *flags]) == 2
    assert re.search(words, capsys.readouterr().err) and not (tmp_path / "a.pdf").exists()


def test_a_condition_that_repeats_control_is_left_out(demo):
    repeated = demo.isel(condition=[0, 0, 2]).assign_coords(condition=demo["condition"].values)
    for result, count in (demo, 3), (repeated, 2):
        assert len(kdiffuse.plot(result, panels="voltage").axes) == count


@pytest.mark.long
def test_the_demo_s_report_is_self_contained_and_small(demo, tmp_path):
    path = kdiffuse.report(demo, tmp_path / "a.html")
    page = Page(path)
    assert all(link.startswith("data:") for link in page.links) and path.stat().st_size < 10e6
    for words in "ending by itself", "Ion budget", "Halnes et al. 2013", "30 nm wide":
        assert words in page.text
    pumped = demo["budget"].sel(condition="dynamic", ion="Na", compartment="axoplasm")[-1].min()
    assert f"{float(pumped):+,.1f}" in page.text


@pytest.mark.long
def test_a_report_explains_its_labels_and_names_what_was_calibrated(tmp_path):
    def text(scenario, changes):
        return Page(kdiffuse.report(run(scenario, changes), tmp_path / "a.html")).text

    brief = {"run.duration": 0.1, "run.engine": "fast", "glia.scale": 1}
    for kinetics, is_calibrated in ("human_motor", True), ("mrg", False):
        page = text("myelin-200hz", brief | {"cell.kinetics": kinetics})
        calibrated = page.split("were calibrated")[1].split("Parameters and their")[0]
        assert ("cell.g_k" in calibrated) == is_calibrated and "glia.g_k" in calibrated
        assert "quietThere was no block" in page
    assert "soma and dendrites" not in (tmp_path / "a.html").read_text()  # a fiber has none


def test_a_sweep_s_report_explains_its_table_and_claims_no_new_bath(labelled_sweep, tmp_path):
    page = Page(kdiffuse.report(labelled_sweep, tmp_path / "a.html")).text
    assert "evoked spikes onlyEvery spike was evoked" in page and "had washed in" not in page


def test_a_report_leaves_out_a_shape_and_glia_that_the_cell_lacks(tmp_path):
    patch = {"cell": {"model": "axon", "length": 5}, "glia": {"scale": 0}, "stimulus": []}
    result = run(patch, {"run.duration": 1, "run.max_segment_length": 10})
    page = kdiffuse.report(result, tmp_path / "a.html")
    assert "glia.g_k" not in Page(page).text and "<h2>The cell" not in page.read_text()
    with pytest.raises(kdiffuse.InputError, match="cell_k"):
        kdiffuse.plot(result, panels=["cell_k"])


def test_users_text_stays_text_in_a_report(labelled_sweep, tmp_path):
    result = run(DEMO, BRIEF | {"description": HOSTILE, "run.duration": 10})
    for dataset in result.assign_attrs(title=HOSTILE), labelled_sweep:
        page = Page(kdiffuse.report(dataset, tmp_path / "a.html"))
        assert "x" not in page.links and HOSTILE in page.text


def test_users_text_stays_text_in_a_spreadsheet(labelled_sweep, tmp_path):
    (path,) = export_tables(labelled_sweep, tmp_path / "a")
    with path.open(newline="") as file:
        assert [row["description"] for row in csv.DictReader(file)] == [HOSTILE, "'=1+1"]
