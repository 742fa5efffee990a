"""The README's example runs, and prints what the README says that it prints."""

import re
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")


def test_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(re.search(r"```python\n(.*?)```", README, re.S)[1], namespace)
    table = namespace["comparison"].table()
    shown = re.findall(r"^(\w+) +(-?\d\S+) +(\d\S+) ", README, re.M)
    assert [method for method, _, _ in shown] == list(table.index)
    for method, mean, sd in shown:
        row = table.loc[method]
        error = row["sd"] * (2 / row["ess"]) ** 0.5
        assert (float(mean), float(sd)) == pytest.approx(
            (row["mean"], row["sd"]), abs=4 * error
        )
