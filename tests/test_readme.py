"""The README's example and the demo run, and print what the README says that they print."""

import re
import runpy
from pathlib import Path

import pytest

from spconfound_lit.methods.registry import METHODS

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
ROW = re.compile(r"^(\w+) +(-?\d\S+) +(\d\S+) +\S+ +\S+ +([\d,]+) +\S+ +(\w+)$", re.M)


def assert_prints_the_sample(printed):
    """The words must be the same, and the numbers agree within Monte Carlo error."""
    shown = re.search(r"```text\n(.*?)```", README, re.S)[1]
    words = [
        re.sub(r"narrow for.*?one is", "", ROW.sub(r"\1", text), flags=re.S)
        for text in (printed, shown)
    ]
    assert words[0].split() == words[1].split()
    rows = list(zip(*map(ROW.findall, (printed, shown)), strict=True))
    alike = [(ours, theirs) for ours, theirs in rows if ours[-1] == theirs[-1]]
    assert len(rows) == 8 <= len(alike) + 2  # two lie close to the switch to a robust interval
    for (_, *ours, ess, _), (_, *theirs, _, _) in alike:
        error = float(ours[1]) * (2 / int(ess.replace(",", ""))) ** 0.5
        assert [*map(float, theirs)] == pytest.approx([*map(float, ours)], abs=4 * error)


# Warnings are errors in this suite, so neither can give one that the README does not show.
@pytest.mark.slow
def test_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1], {})
    assert_prints_the_sample(capsys.readouterr().out)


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
    models = README.partition("## Models")[2].partition("\n## ")[0]
    assert "".join(re.findall(r"^\|.*\n", models, re.M)) == suitability_table().replace(
        "\n\n", "\n"
    )


@pytest.mark.slow
def test_demo(tmp_path, capsys):
    runpy.run_path(ROOT / "examples" / "georgia.py")["main"](tmp_path)
    assert_prints_the_sample(capsys.readouterr().out.partition("\nOpen ")[0])
