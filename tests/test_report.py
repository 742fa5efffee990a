"""The report that a user steers and sends."""

import html
import re
import shutil
import warnings

import numpy as np
import pytest

import spconfound_lit as sc

LABELS = {
    "PctPov": "poverty <%>",
    "cases": "deaths",
    "E": "expected deaths",
    "PctBlack": "Black share",
}
COVARIATES = "scale(PctBlack) + log(TotPop90) + PctEld + C(urban) + (1|band)"


@pytest.fixture(scope="module", params=["PctPov", "s(PctPov)", "(PctPov|band)"])
def steered(request, tmp_path_factory):
    table, rng = sc.datasets.georgia(), np.random.default_rng(1)
    table = table.assign(E=50, urban=table["PctRural"] < 60, band=table["Latitude"].round())
    table["cases"] = rng.poisson(50 * np.exp(table["PctPov"] / 50 + rng.normal(0, 0.1, 159)))
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        found = sc.compare(
            f"cases ~ {request.param} + {COVARIATES}",
            table,
            exposure="PctPov",
            methods=["nonspatial", "leroux", "spatial_plus"],
            family=sc.Poisson("E"),
            inference="laplace",
            draws=100,
            seed=1,
        )
    path = tmp_path_factory.mktemp("report") / "report.html"
    found.to_html(path, primary="spatial_plus", per=5, labels=LABELS)
    return found, path


def words(page):
    return html.unescape(re.sub(r"<(pre|style)>.*?</\1>|<[^>]*>", " ", page, flags=re.S))


def test_the_summary_the_table_and_the_paragraph_agree(steered):
    found, path = steered
    page = path.read_text("utf-8")
    row = re.search(r"<td>Spatial\+</td>" + r"\s*<td>(.*?)</td>" * 4, page).groups()
    first = words(re.search(r'class="summary">\s*<p>(.*?\)\.)', page)[1])
    assert "by {} (".format(*row) in first
    assert "95% interval {1} to {2}; Spatial+, the primary method".format(*row) in first
    expected = found.table(ratio=True, per=5).loc["spatial_plus", ["mean", "lower", "upper"]]
    assert [*map(float, row[:3])] == pytest.approx([*expected], abs=0.00501)
    assert ("robust" in first) == (row[3] == "robust")

    text = words(page)
    assert {*re.findall(r"a rise of ([\d.,]*\d)", text)} == {"5"}
    assert "the Spatial+ interval widens" in text
    assert "The primary method was Spatial+" in text
    assert ("too narrow for" in text.partition("Methods, for a paper")[2]) == (
        "<td>robust<" in page
    )


def test_no_code_reaches_the_reader(steered):
    page = steered[1].read_text("utf-8")
    text = words(page).partition("We used spconfound-lit")[0]
    assert not re.findall(
        r"\w+_\w+|\w=|\b(?:s|C|scale|log)\(|\|band|PctPov|PctBlack|True|False|\bess\b", text
    )
    assert "poverty <%>" in text
    assert "<%>" not in page
    assert "Not available" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"primary": "fading"}, "primary"),
        ({"per": -1}, "per"),
        ({"labels": {"PctPoor": "poverty"}}, "PctPov"),
        ({"labels": ["poverty"]}, "dict of text"),
    ],
)
def test_a_bad_choice_leaves_the_old_report(steered, options, message):
    found, path = steered
    before = path.read_bytes()
    with pytest.raises(sc.InputError, match=message):
        found.to_html(path, **options)
    assert path.read_bytes() == before


@pytest.mark.browser
def test_it_is_legible_on_a_phone_and_whole_in_print(steered):
    from playwright.sync_api import sync_playwright

    smallest = """[...document.images].map(image => {
        const sizes = [...atob(image.src.split(",")[1]).matchAll(/font(?:-size)?: ([\\d.]+)px/g)];
        return Math.min(...sizes.map(m => m[1])) * 4 / 3 * image.width / image.naturalWidth })"""
    cut_off = """[...document.querySelectorAll("table, pre, img")].filter(
        e => e.getBoundingClientRect().right > 680 || e.scrollWidth > e.clientWidth + 1).length"""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 375, "height": 800})
        page.goto(steered[1].as_uri())
        assert 10 < min(page.evaluate(smallest)) < 20
        assert page.evaluate("document.documentElement.scrollWidth") <= 375

        on_screen = page.inner_text("body")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 1000})  # A4, less its margins
        assert page.evaluate(cut_off) == 0
        assert page.inner_text("body") == on_screen
        assert page.locator("details:not([open])").count() == 0
        assert page.eval_on_selector("h2", "e => getComputedStyle(e).breakAfter") == "avoid"
        assert page.locator("figure").count() == page.locator("figcaption").count() > 3
