"""The manual in a browser, opened from its files with no network."""

import json
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, ROOT / "scripts/build_site.py", "--quick", folder], check=True)
    return folder


def test_a_search_finds_the_right_place_first(site, browser):
    page = browser.new_page()
    for words, place in {
        "bath K": "protocols.html#",
        "--fast": "performance.html#",
        "kdiffuse.compare": "api.html#kdiffuse.compare",
    }.items():
        page.goto((site / "index.html").as_uri())
        page.fill(".sidebar-search", words)
        page.press(".sidebar-search", "Enter")
        assert place in page.locator("ul.search li a").first.get_attribute("href")


def test_equations_are_typeset_and_pages_fit_both_screens(site, browser):
    page, failed = browser.new_page(), []
    page.on("requestfailed", failed.append)
    for width in 1280, 390:
        page.set_viewport_size({"width": width, "height": 800})
        for name in "index", "scenarios", "model":
            page.goto((site / f"{name}.html").as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= width and not failed
    fraction = page.locator("math mfrac").first
    above, below = (fraction.locator("> *").nth(at).bounding_box() for at in (0, 1))
    assert above["y"] + above["height"] <= below["y"] and "\\" not in page.inner_text("article")


def test_a_downloaded_notebook_links_to_no_neighbouring_file(site):
    notebooks = [json.loads(path.read_text("utf-8")) for path in site.rglob("*.ipynb")]
    text = " ".join("".join(cell["source"]) for each in notebooks for cell in each["cells"])
    assert len(notebooks) == 4 and "](../" not in text and "`docs/fitting.md`" in text
