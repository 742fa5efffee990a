"""Average effects, curves and the tests of one slope, through every method and family."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from small_models import outlined

import spconfound_lit as sc
from spconfound_lit.cli import main
from spconfound_lit.methods.registry import METHODS
from spconfound_lit.space.graph import grid
from spconfound_lit.studies.runner import leroux_field

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
MAP = outlined(12, 12)
SHORT = {"draws": 200, "chains": 1, "seed": 1, "inference": "laplace"}
ON_MAP = {"graph": MAP, "area": "id"} | SHORT


def capped(x):
    return x.clip(upper=0.5)


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(144, 5)), columns=list("xabcd"))
    table["x"] += 0.5 * table["a"] + leroux_field(MAP, 0.9, rng, 0.3)
    eta = table["x"] + 0.5 * table["a"] + leroux_field(MAP, 0.9, rng, 0.3)
    table["n"] = rng.integers(20, 80, 144)
    table["y"], table["cases"] = rng.normal(eta, 0.5), rng.poisson(table["n"] * np.exp(eta / 5))
    table["sick"] = rng.binomial(table["n"], special.expit(eta / 2 - 1))
    return table.assign(id=range(144), east=table.index % 12, north=table.index // 12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.parametrize("method", [m for m in METHODS if not m.binary], ids=lambda m: m.name)
def test_with_one_slope_the_effect_is_a_multiple_of_it(table, method, tmp_path):
    options = (
        ON_MAP
        if "areas" in method.takes
        else {"coords": ("east", "north"), "crs": "planar"} | SHORT
    )
    if method.needs:
        later = table.assign(x=table["x"] + table["b"], y=table["y"] + table["b"], year=2002)
        table, options = pd.concat([table.assign(year=2001), later]), options | {"time": "year"}
    found = sc.compare("y ~ x + a", table, exposure="x", methods=method.name, **options)
    found.fits[method.name].save(tmp_path / "fit.nc")
    fit, step = sc.load(tmp_path / "fit.nc"), (table["x"] - capped(table["x"])).mean()
    ends, mirrored = ["mean", "lower", "upper"], ["mean", "upper", "lower"]
    assert_allclose(fit.effect("x", capped)[ends], -step * fit.summary().loc[["x"], mirrored])
    assert_allclose(
        fit.effect("x", 0.5, robust=True)["sd"], fit.robust().loc["x", "sd"] / 2, 1e-5
    )
    assert_allclose(found.effect("x", (0, 2))[ends], 2 * found.table()[ends], 1e-5)
    assert_allclose(
        found.curve([1, 3], reference=1)[ends].iloc[1:], 2 * found.table()[ends], 1e-5
    )


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("cases", sc.Poisson("n")),
        ("cases", sc.NegativeBinomial("n")),
        ("sick", sc.Binomial("n")),
    ],
)
def test_an_effect_on_counts_is_the_change_in_the_predicted_means(table, outcome, family):
    fit = sc.fit_leroux(f"{outcome} ~ s(x) + x:b + a", table, family=family, **ON_MAP)
    now, then = (
        fit.predict(rows, noise=False, draws=200)["mean"]
        for rows in (table, table.assign(x=capped(table["x"])))
    )
    among = table["b"] > 0
    found = fit.effect("x", capped, among=among, total=True).iloc[0]
    assert found["mean"] == pytest.approx(change := (then - now)[among].sum())
    assert fit.effect("x", capped)["mean"].item() == pytest.approx((then - now).mean())
    rate = fit.effect("x", capped, among=among, measure="rate")["mean"].item()
    assert rate == pytest.approx(change / table["n"][among].sum())
    fraction = fit.effect("x", capped, among=among, measure="fraction", robust=True).iloc[0]
    assert fraction["mean"] == pytest.approx(change / now[among].sum(), rel=0.01)
    assert (
        0.6 < fraction["sd"] * now[among].sum() / found["sd"] < 1.6
    )  # the model is nearly right


@pytest.mark.parametrize("measure", ["difference", "rate", "fraction"])
def test_a_populations_effect_gains_the_variance_of_resampling_the_rows(table, measure):
    fit = sc.fit_nonspatial(
        "cases ~ x", table, family=sc.Poisson("n"), **SHORT | {"draws": 4000}
    )
    a, b = fit.summary()["mean"]
    rows = np.random.default_rng(1).integers(144, size=(4000, 144))
    x, n = table["x"].to_numpy()[rows], table["n"].to_numpy()[rows]
    now, then = (np.sum(n * np.exp(a + b * v), axis=1) for v in (x, np.minimum(x, 0.5)))
    spread = np.var(
        (then - now) / {"difference": 144, "rate": n.sum(axis=1), "fraction": now}[measure]
    )
    for robust in (False, True):
        own, wide = (
            fit.effect("x", capped, measure=measure, robust=robust, population=population)["sd"]
            for population in (False, True)
        )
        assert_allclose(wide**2 - own**2, spread, rtol=0.1)


def test_copies_of_a_row_in_one_cluster_are_not_a_larger_sample(table):
    table["y"] = table["x"] * table["a"] + table["y"] / 1000
    once, many = (
        sc.fit_nonspatial("y ~ x * a", rows, **SHORT).effect(
            "x", 0.1, population=True, cluster="id"
        )
        for rows in (table, pd.concat([table] * 5, ignore_index=True))
    )
    assert_allclose([once["sd"].item(), many["sd"].item()], 0.1 * table["a"].sem(), rtol=0.02)


def test_an_effects_bounds_are_those_of_the_slope_that_makes_it(table):
    found = sc.compare("y ~ x + a + b + c + d", table, exposure="x", methods="leroux", **ON_MAP)
    effect = found.effect("x", -0.5, hidden=2)
    assert_allclose(
        effect[["bounds_lower", "bounds_upper"]],
        -found.bounds(hidden=2)[["upper", "lower"]] / 2,
    )
    few = sc.compare("y ~ x + a", table, exposure="x", methods="nonspatial", **ON_MAP)
    assert "bounds_lower" not in few.effect("x", 0.5)


def test_a_change_beyond_the_data_is_flagged_once_with_its_share(table):
    found = sc.compare("y ~ x", table, exposure="x", methods=["nonspatial", "leroux"], **ON_MAP)
    share = (table["x"] + 3 > table["x"].max()).mean()
    with pytest.warns(sc.DataWarning, match=f"for {share:.0%} of the rows") as caught:
        assert found.effect("x", 3).attrs["beyond"] == pytest.approx(share)
    assert len(caught) == 1
    assert found.effect("x", 3, among=table["x"] < -1).attrs["beyond"] == 0


def test_a_functions_values_are_read_by_their_labels(table):
    fit, among = sc.fit_nonspatial("y ~ x", table, **SHORT), table["x"] > 0
    shuffled = fit.effect("x", lambda x: capped(x).sort_values(), among=among)
    assert_allclose(shuffled, fit.effect("x", capped, among=among))


def test_a_curve_is_not_extrapolated_in_silence(table, tmp_path):
    table["share"] = table["x"].rank(pct=True)
    found = sc.compare("y ~ s(share)", table, exposure="share", methods="nonspatial", **ON_MAP)
    assert "a rise of 0.1 in share" in " ".join(repr(found).split())
    found.to_html(tmp_path / "report.html", per=0.5)
    assert "takes 50% of the rows beyond" in (tmp_path / "report.html").read_text("utf-8")


def test_each_outcome_and_each_level_has_its_effect(table):
    table["kind"] = np.where(table["a"] > 0, "high", "low")
    fit = sc.fit_nonspatial("y + b ~ x * kind", table, **SHORT)
    beta = fit.summary()["mean"].unstack()
    expected = beta["kind[T.low]"] + beta["x:kind[T.low]"] * table["x"].mean()
    assert_allclose(fit.effect("kind", ("high", "low"))["mean"], expected[["y", "b"]])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("one", {}, "change must be"),
        (np.nan, {}, "change must be"),
        ((1, 2, 3), {}, "change must be"),
        (np.mean, {}, "for each row"),
        (lambda x: min(x, 3), {}, "whole column"),
        (lambda x: x.set_axis(x.index + 1), {}, "under its label"),
        (lambda x: x.mask(x > 0), {}, "missing values"),
        (0.1, {"among": [True]}, "144 fitted rows"),
        (0.1, {"among": np.arange(144)}, "true or false"),
        (0.1, {"among": np.zeros(144, bool)}, "true in some"),
        (0.1, {"measure": "rate"}, "for counts"),
        (0.1, {"measure": "fraction"}, "for counts"),
        (0.1, {"measure": "rate", "total": True}, "no total"),
        (0.1, {"split": True}, r"needs neighbours\(x\)"),
        (0.1, {"total": True, "population": True}, "for the fitted rows"),
    ],
)
def test_a_question_with_no_answer_is_refused(table, change, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.fit_nonspatial("y ~ x", table, **SHORT).effect("x", change, **options)


@pytest.mark.filterwarnings("ignore:Row")
def test_with_a_curve_the_table_gives_the_average_effect(table):
    table["x"] = np.exp(table["x"] / 2)
    table["y"] = table["x"] ** 2 + table["b"] / 10
    found = sc.compare(
        "y ~ s(x)", table, exposure="x", methods=["nonspatial", "fading"], **ON_MAP
    )
    with pytest.warns(sc.DataWarning, match="extrapolation"):
        assert not found.curve([99]).empty
    assert_allclose(found.table()["mean"], found.effect("x", 1)["mean"])
    assert_allclose(found.table()["mean"], 2 * table["x"].mean() + 1, rtol=0.05)
    assert "Average slope" in repr(found)

    curve = found.curve([0.5, 1, 2], reference=1).loc["fading"]
    assert_allclose(curve["mean"], [-0.75, 0, 3], atol=4 * curve["sd"].max())
    assert_allclose(curve["mean"][2], found.fits["fading"].contrast("x", 1, 2)["mean"])
    assert len(found.plot_curve().get_legend().texts) == 2


def test_a_curve_through_an_interaction_averages_over_the_rows(table):
    with pytest.warns(sc.DataWarning, match="interacts"):
        found = sc.compare("y ~ x * n", table, exposure="x", methods="nonspatial", **ON_MAP)
    beta = found.fits["nonspatial"].summary()["mean"]
    slope = beta["x"] + beta["x:n"] * table["n"].mean()
    assert_allclose(found.curve([-1, 2], reference=0)["mean"], [-slope, 2 * slope])


def departing(kind, seed=1):
    """The exposure varies most where the slope is steepest, or is skewed beside a curve."""
    rng, east = np.random.default_rng(seed), np.arange(400) % 20 / 9.5 - 1
    x = rng.normal(0, np.exp(east)) if kind != "curved" else rng.lognormal(0, 0.7, 400)
    mean = {"varying": (1 + east) * x, "curved": np.minimum(x, 2) * 4, "straight": x}[kind]
    table = pd.DataFrame({"x": x, "y": rng.normal(mean + east, 0.5), "id": range(400)})
    return sc.compare(
        "y ~ x", table, exposure="x", methods="leroux", **ON_MAP | {"graph": grid(20, 20)}
    ), x


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.parametrize("kind", ["curved", "varying"])
def test_a_departure_that_matters_puts_the_average_beside_the_slope(kind):
    found, x = departing(kind)
    truth, row = (
        4 * np.mean(np.minimum(x + 1, 2) - np.minimum(x, 2)) if kind == "curved" else 1,
        found.slope_tests().loc["y", "x", kind],
    )
    assert row["matters"]
    assert abs(row["average"] - truth) < abs(row["slope"] - truth) / 4
    assert "The average effect is about" in " ".join(repr(found).split())


@pytest.mark.slow
def test_one_true_slope_raises_no_alarm():
    tests = pd.concat(departing("straight", seed)[0].slope_tests() for seed in range(30))
    assert (tests["p_value"] < 0.05).sum() <= 3 + 4 * (60 * 0.05 * 0.95) ** 0.5
    assert tests["matters"].sum() <= 1


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
def test_the_places_weights_say_how_the_estimate_answers_to_a_local_slope():
    found, x = departing("varying")
    fit, east = found.fits["leroux"], np.arange(400) % 20 >= 15
    v = {name: np.median(draws) for name, draws in fit._record.hyper.items()}
    W = grid(20, 20).adjacency.toarray()
    Q = v["rho"] * (np.diag(W.sum(1)) - W) + (1 - v["rho"]) * np.eye(400)
    P, X = (
        np.linalg.inv(v["sigma2"] * np.eye(400) + v["tau2"] * np.linalg.inv(Q)),
        np.vander(x, 2),
    )
    moved = np.linalg.solve(X.T @ P @ X, X.T @ P @ (east * (x - x.mean())))[0]
    assert fit.place_weights("x")[east].sum() == pytest.approx(moved, rel=1e-3)


def test_the_command_gives_effects_and_curves(table, tmp_path, capsys):
    table.to_csv(path := tmp_path / "table.csv", index=False)
    command = [
        "compare",
        str(path),
        "--formula",
        "cases ~ s(x)",
        "--exposure",
        "x",
        "--seed",
        "1",
    ]
    command += ["--expected", "n", "--methods", "nonspatial", "--inference", "laplace"]
    options = {"family": sc.Poisson("n"), "inference": "laplace", "seed": 1}
    found = sc.compare("cases ~ s(x)", table, exposure="x", methods="nonspatial", **options)
    for flags, expected in {
        "--cap 0.5 --total": found.effect("x", capped, total=True),
        "--rise 0.1 --measure rate": found.effect("x", 0.1, measure="rate"),
        "--switch -1 0.5": found.effect("x", (-1, 0.5)),
        "--curve 0 1 --reference -1": found.curve([0, 1], -1),
    }.items():
        assert main([*command, "--csv", *flags.split()]) == 0
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert_allclose(printed["upper"], expected["upper"], rtol=1e-3)
    assert main([*command, "--rise", "0.1"]) == 0
    assert "The effect of a rise of 0.1" in capsys.readouterr().out
    assert [main([*command, flag]) for flag in ("--total", "--per=2", "--reference=1")] == [
        2
    ] * 3
