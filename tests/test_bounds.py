"""Bounds for unmeasured confounders, through every method and family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_models import outlined

import spconfound_lit as sc
from spconfound_lit.methods.registry import METHODS
from spconfound_lit.studies.runner import leroux_field

pytestmark = pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
MAP, NAMES = outlined(12, 12), list("abcdef")
SHORT = {"exposure": "x", "draws": 200, "chains": 1, "seed": 1, "inference": "laplace"}


def world(seed=1):
    """Six covariates that each push the exposure and the outcome, and an effect of one."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(leroux_field(MAP, 0.5, rng, 1, count=6), columns=NAMES)
    table["x"] = table[NAMES] @ rng.normal(0, 0.4, 6) + leroux_field(MAP, 0.5, rng, 1)
    eta = table["x"] + table[NAMES] @ rng.normal(0, 0.5, 6) + leroux_field(MAP, 0.9, rng, 0.5)
    table["y"], table["cases"] = rng.normal(eta, 0.5), rng.poisson(30 * np.exp(0.2 * eta))
    return table.assign(id=range(144), east=table.index % 12, north=table.index // 12)


def compared(covariates, table, method="leroux", outcome="y", **options):
    place = {"graph": MAP, "area": "id"}
    if method in ("matern", "mgrf"):
        place = {"coords": ("east", "north"), "crs": "planar"}
    formula = " + ".join([f"{outcome} ~ x", *covariates])
    return sc.compare(formula, table, methods=method, **place | SHORT | options)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["y", "cases"])
@pytest.mark.parametrize(
    "method", [m for m in METHODS if not m.binary], ids=lambda method: method.name
)
def test_a_shift_is_near_that_of_a_refit(method, outcome):
    """A refit also moves the hyperparameters, so the two agree only to within the posterior's sd."""
    table, options = world(), {"outcome": outcome}
    if outcome == "cases":
        if "families" not in method.takes:
            pytest.skip("it is for Gaussian outcomes")
        options["family"] = sc.Poisson()
    if method.needs:
        years = [world(seed).assign(year=2000 + seed) for seed in (1, 2)]
        table, options["time"] = pd.concat(years, ignore_index=True), "year"
    found = compared(NAMES, table, method.name, **options)
    shifts, full = found.omissions()["shift"].droplevel("method"), found.table().iloc[0]
    strongest = shifts.abs().idxmax()
    others = [name for name in NAMES if name != strongest]
    refit = compared(others, table, method.name, **options).table().iloc[0]
    assert abs(refit["mean"] - full["mean"] - shifts[strongest]) < refit["sd"]
    lower, upper, _ = found.bounds().iloc[0]
    assert lower < min(full["lower"], refit["mean"]) < max(full["upper"], refit["mean"]) < upper


def test_twins_count_once():
    table, rng = world(), np.random.default_rng(2)
    twins = [f"{name}2" for name in NAMES]
    table[twins] = table[NAMES] + rng.normal(0, 0.05, (144, 6))
    single, double = (compared(names, table, "nonspatial") for names in (NAMES, NAMES + twins))
    widths = [np.diff(found.bounds().iloc[0, :2]) for found in (single, double)]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)
    assert "like the 6 measured" in " ".join(repr(double).split())


def test_hidden_and_strength():
    found = compared(NAMES, world(), draws=2000)
    interval = found.table().iloc[0]
    arms = [interval["mean"] - found.bounds(s).iloc[0]["lower"] for s in (0, 1, 3)]
    assert_allclose(arms[0], interval["mean"] - interval["lower"])
    assert_allclose(arms[2] ** 2 - arms[0] ** 2, 9 * (arms[1] ** 2 - arms[0] ** 2))
    assert found.bounds(hidden=6).equals(found.bounds())
    assert found.bounds(hidden=0).iloc[0, :2].equals(found.bounds(0).iloc[0, :2])
    needed = int(found.bounds().iloc[0]["to_explain_away"])
    fewer, enough = (found.bounds(hidden=n).iloc[0]["lower"] for n in (needed - 1, needed))
    assert enough <= 0 < fewer
    assert f"It would take {needed} to explain" in " ".join(repr(found).split())
    with pytest.raises(sc.InputError, match="hidden must be a whole number"):
        found.bounds(hidden=1.5)


@pytest.mark.parametrize("count", [0, 3, 4])
def test_few_covariates_calibrate_nothing(count, tmp_path):
    (found := compared(NAMES[:count], world(), draws=2000)).to_html(tmp_path / "report.html")
    first = (tmp_path / "report.html").read_text("utf-8").split("</p>")[0]
    for text in (" ".join(repr(found).split()), first):
        assert ("nothing calibrates" in text, "widens to" in text) == (count < 4, count >= 4)


def test_groups_smooths_and_outcomes_together():
    table = world().assign(g=lambda t: t["id"] % 9, z=lambda t: -t["y"] + t["a"] ** 2)
    found = compared(["s(a)", "b", "C(east)", "(1|g)"], table)
    assert found.omissions().index.get_level_values("omitted").tolist() == [
        *("b", "C(east)", "(1|g)", "s(a)")
    ]
    assert found.confounding().columns.tolist() == ["b", "C(east)", "s(a)"]
    both = compared(NAMES, table, "nonspatial", outcome="y + z").bounds()
    alone = compared(NAMES, table, "nonspatial", outcome="z").bounds()
    assert_allclose(both.loc[("nonspatial", "z")][:2], alone.iloc[0, :2], atol=0.05)


def test_the_covariates_confounding_is_found_at_its_scale():
    lam, Gamma = np.linalg.eigh(np.diag(MAP.degrees) - MAP.adjacency.toarray())
    table = world().assign(x=np.random.default_rng(3).normal(size=144))
    table["a"] = (
        0.01 * table["a"] + Gamma * (lam < np.quantile(lam, 0.3)) @ Gamma.T @ table["x"]
    )
    table["y"] = table["x"] + 2 * table["a"] + 0.01 * table["y"]
    found = compared(["a"], table, "nonspatial")
    assert_allclose(found.confounding()["a"].iloc[[0, -1]], [2, 0], atol=0.05)
    assert found.plot_confounding().get_legend().texts[0].get_text() == "a"
