"""The course keeps its form, and the reference pages name all that there is and nothing else."""

import json
import re
from pathlib import Path

import pytest
import yaml
from conftest import assert_mean_matches

import spconfound_lit as sc
from spconfound_lit.methods.registry import METHODS

NBS = Path(__file__).parents[1] / "nbs"
PARTS = yaml.safe_load((NBS.parent / "_toc.yml").read_text("utf-8"))["parts"]
COURSE = [page["file"] for part in PARTS if part.get("numbered") for page in part["chapters"]]


def source(page, kind):
    cells = json.loads((NBS.parent / f"{page}.ipynb").read_text("utf-8"))["cells"]
    return "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == kind)


@pytest.mark.parametrize("chapter", COURSE)
def test_a_chapter_has_the_form_of_the_course(chapter):
    prose, code = source(chapter, "markdown"), source(chapter, "code")
    assert re.findall(r"^## (.*)", prose, re.M)[-2:] == ["Further reading", "Exercises"]
    assert prose.count("{admonition} Exercise") == prose.count("{admonition} Solution") >= 2
    assert "import pytest" not in code
    # A proof is followed by a paragraph on what the result means.
    for after in re.findall(r"\{prf:proof\}.*?\n````\s*(\S+)", prose, re.S):
        assert after[0] not in "#`"


def test_the_course_links_to_every_glossary_entry():
    entries = re.findall(
        r"^(\S.*)\n  ", (NBS / "reference" / "glossary.md").read_text("utf-8"), re.M
    )
    prose = "".join(source(chapter, "markdown") for chapter in COURSE)
    linked = re.findall(r"\{term\}`(?:[^`<]*<)?([^`>]*)", prose)
    assert {entry.lower() for entry in entries} == {term.lower() for term in linked}


@pytest.mark.slow
def test_the_calls_for_users_of_r_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (NBS / "reference" / "from_r.md").read_text("utf-8")
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, namespace)
    fits = [value for value in namespace.values() if isinstance(value, sc.Fit)]
    assert fits
    assert all(fit.converged for fit in fits)
    for name, rho, slope in [("gaussian", 0.55, -0.22), ("like_carbayes", 0.34, -0.23)]:
        fit = namespace[name]
        assert_mean_matches(fit.hyperparameters().loc["rho"], rho, digits=2)
        assert_mean_matches(fit.summary().loc["PctPov"], slope, digits=2)


def test_the_index_has_every_theorem_and_real_functions():
    text = "".join(path.read_text("utf-8") for path in NBS.glob("*/*.ipynb"))
    index = (NBS / "reference" / "theorems.md").read_text("utf-8")
    listed = re.findall(r"\{prf:ref\}`(.*?)`", index)
    assert sorted(listed) == sorted(re.findall(r":label: ((?:thm|prop|lem)-[\w-]+)", text))
    for name, page in re.findall(r"\[`(\w+)`\]\(\.\./(\w+/\w+)\.ipynb\)", index):
        assert re.search(rf"^(def|class) {name}\b", source(f"nbs/{page}", "code"), re.M), name


def test_the_api_page_has_every_public_name():
    page = (NBS / "reference" / "api.md").read_text("utf-8")
    assert set(sc.__all__) - set(re.findall(r":: (\w+)", page)) == {"datasets"}


HEADINGS = {
    "families": "Other families",
    "outcomes": "Several Gaussian outcomes",
    "diseases": "Several counts",
    "repeats": "Several rows per area",
    "weights": "Weights",
    "terms": "Groups, smooths",
    "time": "Time",
}


def places_of(method, *more):
    return [
        place for place in ("areas", "points") if method.suits({place, *more, *method.needs})
    ]


def answer(method, feature):
    places, taken = places_of(method), places_of(method, feature)
    if feature == "repeats":  # which means nothing at points
        return "–" if "areas" not in places else "Yes" if "areas" in taken else "No"
    return "No" if not taken else "Yes" if taken == places else f"On {taken[0]}"


def suitability_table():
    """Two Markdown tables: what each method takes, and what it assumes."""
    takes = [["Method", "Data", *HEADINGS.values()], ["---"] * (2 + len(HEADINGS))]
    assumes = [["Method", "What it assumes"], ["---"] * 2]
    for method in METHODS:
        name, data = f"`{method.name}`", ", ".join(places_of(method)).capitalize()
        takes.append([name, data, *(answer(method, feature) for feature in HEADINGS)])
        assumes.append([name, method.assumption])
    return "\n".join("".join(f"| {' | '.join(row)} |\n" for row in t) for t in (takes, assumes))


def test_the_table_of_methods_is_the_registrys():
    page = (NBS / "reference" / "methods.md").read_text("utf-8")
    models = page.partition("## What each takes")[2].partition("\n## ")[0]
    assert "".join(re.findall(r"^\|.*\n", models, re.M)) == suitability_table().replace(
        "\n\n", "\n"
    )


def test_each_part_has_a_laboratory_and_a_proof_in_the_core():
    plan = (NBS / "course.md").read_text("utf-8")
    core = dict(re.findall(r"^\| \[\]\((.+?)\.ipynb\) \|.*\|(.*)\|$", plan, re.M))
    assert [f"nbs/{page}" for page in core] == [p for p in COURSE if p[4:] in core]
    for part in [part for part in PARTS if part["caption"].endswith("?")]:
        pages = [page["file"][4:] for page in part["chapters"]]
        ((page, title),) = [(p, core[p].strip()) for p in pages if core.get(p, "").strip()]
        prose = source(f"nbs/{page}", "markdown").lower()
        assert f". laboratory: {title.lower()}\n" in prose
        assert ". proof: " in prose


def test_the_book_speaks_the_fields_language():
    texts = [
        path.read_text("utf-8") for path in NBS.rglob("*.*") if path.suffix in (".ipynb", ".md")
    ]
    assert re.findall(r"(?i)hidden cause|listens|betrays", "".join(texts)) == []
