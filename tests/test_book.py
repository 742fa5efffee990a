"""Open every page of the built book in Chromium."""

import re
from functools import cache
from pathlib import Path
from urllib.parse import quote, unquote, urlparse

import pytest

pytestmark = pytest.mark.browser
ROOT = Path(__file__).parents[1]
SITE = ROOT / "_build" / "html"
SOURCES = [path for pattern in ("*.ipynb", "*.md") for path in (ROOT / "nbs").rglob(pattern)]
PAGES = sorted(
    path.relative_to(ROOT).with_suffix(".html")
    for path in SOURCES
    if ".ipynb_checkpoints" not in path.parts
)
PHONE, LAPTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 720}
INSPECT = """async () => {
    await window.MathJax?.startup?.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll("pre, code, .cell, mjx-container").forEach(node => node.remove());
    return {
        "bad TeX": all("mjx-merror, mjx-mtext[style*=red]").map(node => node.textContent),
        "maths not rendered": all(".math").filter(node => !node.querySelector("mjx-container"))
            .map(node => node.textContent),
        "TeX in the prose": prose.textContent.match(/\\$[^$]*\\$|\\\\[a-z]{3,}/g) ?? [],
        "broken image": all("img").filter(node => !node.naturalWidth).map(node => node.src),
        "no alt text": all("article img").filter(node => node.alt.length < 20
            || node.alt.endsWith(".png")).map(node => node.src),
        "directive": all("pre").filter(node => /^#\\s*\\|/m.test(node.textContent))
            .map(node => node.textContent),
        "stray object": all(".cell_output").map(node => node.textContent)
            .filter(text => / at 0x[0-9a-f]+/.test(text)),
        "links": all("a[href]").map(node => node.href),
    };
}"""

CLIPPED = """() => {
    document.querySelectorAll("article details").forEach(node => node.open = true);
    return [...document.querySelectorAll("article :is(.highlight, pre, div.math mjx-container)")]
        .filter(node => node.scrollWidth > node.clientWidth + 1)
        .map(node => node.textContent.slice(0, 80));
}"""


@cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]*)"', path.read_text(encoding="utf-8")))


def is_broken(link):
    url = urlparse(link)
    if url.scheme != "file":
        return False
    target = Path(unquote(url.path))
    return not target.is_file() or bool(
        url.fragment and unquote(url.fragment) not in anchors(target)
    )


def faults(page, path):
    page.goto(path.as_uri())
    found = page.evaluate(INSPECT)
    found["broken link"] = [link for link in found.pop("links") if is_broken(link)]
    return {kind: cases for kind, cases in found.items() if cases}


@pytest.mark.parametrize("path", PAGES, ids=str)
def test_page_is_sound_on_a_laptop_and_a_phone(page, path):
    assert (SITE / path).is_file(), "run make book, and list the page in _toc.yml"
    page.set_viewport_size(PHONE)
    try:
        assert faults(page, SITE / path) == {}
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    finally:
        page.set_viewport_size(LAPTOP)
    assert page.evaluate(CLIPPED) == []


def test_the_sidebar_opens_short(page):
    page.goto((SITE / "nbs" / "index.html").as_uri())
    entries = page.locator(".bd-docs-nav :is(a, .caption)")
    assert entries.count() > len(PAGES)
    assert entries.filter(visible=True).count() <= 55


def test_the_api_page_describes_each_parameter_and_attribute_once(page):
    page.goto((SITE / "nbs" / "reference" / "api.html").as_uri())
    lists = [
        [item.partition(" \N{EN DASH} ") for item in found.locator("li").all_inner_texts()]
        for found in page.locator(".field-list ul").all()
    ]
    items = [item for found in lists for item in found]
    assert len(items) > 100
    assert [name for name, _, words in items if not words] == []
    assert [name for name, _, _ in items if ",)" in name] == []  # two attributes on one line
    assert [found for found in lists if len({item[2] for item in found}) < len(found)] == []


def test_the_inspection_catches_each_fault(page, tmp_path):
    good = SITE / "nbs" / "space" / "precision.html"
    spoilt = (
        r'<span class="math">\(\frac{1\) \(\nosuchmacro\)</span> <span class="math">x</span> $y$'
        '<img src="gone.png"><a href="gone.html">link</a><pre>#| export</pre>'
        '<div class="cell_output">&lt;function f at 0x7f&gt;</div></article>'
    )
    html = good.read_text(encoding="utf-8").replace("</article>", spoilt)
    bad = tmp_path / "bad.html"
    bad.write_text(html.replace("<head>", f'<head><base href="{good.as_uri()}">'), "utf-8")
    assert len(faults(page, bad)) == 8


def hits(page, query):
    page.goto(f"{(SITE / 'search.html').as_uri()}?q={quote(query)}")
    page.wait_for_function("document.querySelector('.search-summary')?.innerText")
    links = page.locator("ul.search > li > a").evaluate_all("all => all.map(a => a.href)")
    return [re.search(r"/nbs/(.*)\.html", link)[1] for link in links]


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("have not converged", "practice/troubleshooting"),
        ("cannot be found on the map", "practice/troubleshooting"),
        (
            "'pop' looks like numbers, but has more than one reading.",
            "practice/troubleshooting",
        ),
        ("The Laplace approximation is poor for 'smoking'", "practice/troubleshooting"),
        ("Left out 12 rows with a missing covariate", "practice/troubleshooting"),
        ("how to fit suppressed counts", "start/counts"),
        ("what is kriging?", "field/covariance"),
        ("which method should I use", "practice/study"),
        ("how do I join my table to a shapefile", "practice/own_data"),
        ("variance inflation", "variance/inflation"),
        ("how many people per area are enough", "multilevel/replication"),
        ("attributable cases", "practice/curve"),
        ("spatial lag model", "start/the_sum"),
        ("age standardisation", "practice/diseases"),
        ("sc.fit_leroux", "reference/api"),
    ],
)
def test_a_search_finds_its_page_early_and_the_second_volume_last(page, query, wanted):
    found, contents = hits(page, query), (ROOT / "_toc.yml").read_text("utf-8")
    assert wanted in found[:3]
    second_volume = contents.partition("The second volume")[2].split()
    late = [f"nbs/{name}" in second_volume for name in found]
    assert late == sorted(late)


def test_an_example_is_copied_without_its_prompts_or_output(page):
    page.goto((SITE / "nbs" / "reference" / "api.html").as_uri())
    block = page.locator(".highlight", has_text="sc.identify_ring([").locator("button.copybtn")
    page.evaluate("addEventListener('copy', (event) => (window.copied = event.target.value))")
    block.click()
    copied = page.evaluate("copied")
    assert copied.startswith("[round(value")
    assert "0.6" not in copied


def test_the_printed_core_is_whole():
    from pypdf import PdfReader

    book = PdfReader(SITE / "core.pdf")
    pages = [" ".join(page.extract_text().split()) for page in book.pages]
    chapters = re.findall(r"^\| \[\]\(", (ROOT / "nbs" / "course.md").read_text("utf-8"), re.M)
    starts = re.findall(r"(\d+\. \D+) (\d+)(?= )", pages[1])
    assert len(starts) == len(chapters)
    for title, number in starts:
        assert pages[int(number) - 1].replace(" ", "").startswith(title.replace(" ", ""))
    assert sum("has sliders" in text for text in pages) == 7
    assert not re.search(r"\\(frac|beta|sum)", "".join(pages))
