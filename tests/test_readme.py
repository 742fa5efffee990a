"""The README's example and the demo run, and print what the README says that they print."""

import re
import runpy
from pathlib import Path

import pytest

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


def test_it_is_short():
    assert len(README.split()) <= 800


@pytest.mark.slow
def test_demo(tmp_path, capsys):
    runpy.run_path(ROOT / "examples" / "georgia.py")["main"](tmp_path)
    assert_prints_the_sample(capsys.readouterr().out.partition("\nOpen ")[0])
