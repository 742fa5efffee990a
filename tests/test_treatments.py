"""The doubly robust estimator: against a dense one, and when one of its models is wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import spconfound_lit as sc
from spconfound_lit.space.graph import grid
from spconfound_lit.studies.runner import leroux_field

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
MAP = grid(20, 20)
SHORT = {"exposure": "a", "draws": 200, "chains": 1, "seed": 1, "inference": "laplace"}
ON_MAP = {"graph": MAP, "area": "id"} | SHORT


def world(seed=1):
    """The effect is 1 + z, so it is larger among the treated."""
    rng = np.random.default_rng(seed)
    z, u = rng.normal(size=400), leroux_field(MAP, 0.99, rng, 0.5)
    a = rng.binomial(1, special.expit(0.8 * z + leroux_field(MAP, 0.99, rng, 0.5)))
    table = pd.DataFrame({"a": a, "z": z, "y": rng.normal(a * (1 + z) + z + u, 0.5)})
    table["sick"] = rng.binomial(1, special.expit(a + z / 2 + u / 2))
    return table.assign(id=range(400), east=table.index % 20, north=table.index // 20)


def test_the_estimates_are_the_textbook_formulas(tmp_path):
    table = world().assign(a=lambda t: t["a"].map({0: "no", 1: "yes"}))
    sc.fit_doubly_robust("y ~ a + z", table, **ON_MAP).save(tmp_path / "fit.nc")
    fit, A, y = sc.load(tmp_path / "fit.nc"), 1.0 * (table["a"] == "yes"), table["y"]
    e, (m0, m1) = fit.propensity(), fit._record.arrays["means"]

    def textbook(w, h0, h1):
        """The estimate, and its standard error from numerical derivatives in each row's weight."""

        def estimate(k):
            parts = (m1 - m0, w), (y - m1, h1), (m0 - y, h0)
            return sum(np.average(values, weights=k * weights) for values, weights in parts)

        moves = [estimate(1 + 1e-6 * row) - estimate(1) for row in np.eye(400)]
        return [estimate(1), 1e6 * np.linalg.norm(moves)]

    average = textbook(np.ones(400), (1 - A) / (1 - e), A / e)
    assert_allclose(fit.summary().loc["a[T.yes]", ["mean", "sd"]], average, rtol=1e-5)
    treated = pytest.approx(textbook(A, (1 - A) * e / (1 - e), A), rel=1e-5)
    assert fit.effects().loc["treated", ["mean", "sd"]].tolist() == treated
    assert (
        fit.effect("a", ("yes", "no"), among=A == 1).iloc[0, :2] * [-1, 1]
    ).tolist() == treated
    assert 0.6 < fit.robust()["sd"].item() / fit.summary()["sd"].item() < 1.6

    balance = fit.balance().loc["z"]
    assert abs(balance["after"]) < balance["before"] / 3
    assert (fit.overlap()["effective"] < fit.overlap()["rows"]).all()
    assert "Doubly robust" in repr(fit)
    assert len(fit.plot_overlap().patches) == 50


def test_the_order_of_the_rows_and_the_units_change_nothing():
    table = world()
    other = table.assign(y=1000 * table["y"] + 5, z=table["z"] / 50 + 7).sample(
        frac=1, random_state=1
    )
    first, second = (
        sc.fit_doubly_robust("y ~ a + z", t, **ON_MAP).effects() for t in (table, other)
    )
    assert_allclose(1000 * first, second, rtol=1e-3)


def test_the_predictions_are_those_of_dense_fits_to_the_other_folds():
    table = world()
    found = sc.fit_doubly_robust("y ~ a + z", table, **ON_MAP)._record.arrays["means"]
    options = {name: value for name, value in ON_MAP.items() if name != "exposure"}
    v = {
        k: np.median(d)
        for k, d in sc.fit_leroux("y ~ a + z", table, **options)._record.hyper.items()
    }
    W, X = MAP.adjacency.toarray(), table[["a", "z"]].assign(one=1.0).to_numpy()
    S = v["tau2"] * np.linalg.inv(
        v["rho"] * (np.diag(W.sum(1)) - W) + (1 - v["rho"]) * np.eye(400)
    )
    order = np.argsort(np.lexsort([table["y"], table["a"], table["z"], table["id"]]))
    rng, expected = np.random.default_rng(1), np.zeros(400)
    deals = [rng.permutation(400)[order] % 10 for _ in range(5)]
    for held in (fold == k for fold in deals for k in range(10)):
        P = np.linalg.inv((S + v["sigma2"] * np.eye(400) + 1e6 * X @ X.T)[~held][:, ~held])
        expected[held] += 0.2 * (
            (S + 1e6 * (X * [0, 1, 1]) @ X.T)[held][:, ~held] @ P @ table["y"][~held]
        )
    assert (
        np.std(found[0] - expected) < 2 * (v["sigma2"] / 200) ** 0.5
    )  # the means are of 200 draws


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
def test_it_is_right_when_the_model_of_the_outcome_is_wrong():
    """That model has one effect for all, so it cannot know the effect on the treated."""
    errors = []
    for table in map(world, range(12)):
        found = sc.fit_doubly_robust("y ~ a + z", table, **ON_MAP).effects()
        truth = 1 + np.array([table["z"].mean(), table.query("a == 1")["z"].mean()])
        errors.append((found["mean"] - truth) / found["sd"])
    assert (abs(np.mean(errors, axis=0)) < 4 / 12**0.5).all()


@pytest.mark.slow
def test_a_coin_toss_has_overlap_and_gets_nearly_the_difference_of_means():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"a": rng.binomial(1, 0.15, 400), "id": range(400)})
        table["y"] = rng.normal(table["a"])
        fit = sc.fit_doubly_robust("y ~ a", table, **ON_MAP)
        row, plain = fit.summary().iloc[0], table.groupby("a")["y"].mean().diff()[1]
        assert abs(row["mean"] - plain) < row["sd"]
    with pytest.raises(sc.InputError, match="at least 10 treated rows"):
        fit.effect("a", (0, 1), among=table["id"] < 15)


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
def test_it_joins_a_comparison_of_a_binary_exposure(tmp_path):
    table, options = world(), ON_MAP | {"family": sc.Binomial()}
    table[["b", "c", "d"]] = np.random.default_rng(2).normal(size=(400, 3))
    found = sc.compare(
        "sick ~ a + z + b + c + d", table, methods=["leroux", "doubly_robust"], **options
    )
    fit, risks = found.fits["doubly_robust"], found.effect("a", (0, 1))
    assert risks.loc["doubly_robust", "mean"] == pytest.approx(fit.summary().loc["a", "mean"])
    assert abs(np.diff(risks["mean"])) < risks["sd"].max()
    assert (
        abs(np.diff(found.table()["mean"])) < 2 * found.table()["sd"].max()
    )  # both as log odds
    assert_allclose(found.table(ratio=True)["mean"].iloc[1], fit.summary(ratio=True)["mean"])
    margins = np.sqrt(
        (risks["bounds_upper"] - risks["mean"]) ** 2 - (risks["upper"] - risks["mean"]) ** 2
    )
    assert margins.iloc[1] == pytest.approx(margins.iloc[0], rel=0.2)
    found.to_html(tmp_path / "report.html", primary="doubly_robust")
    with pytest.warns(sc.DataWarning, match="doubly_robust is left out"):
        assert found.effect("z", 0.1).index.tolist() == ["leroux"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
def test_only_a_binary_exposure_gets_it_by_default():
    table, options = world().iloc[:150], {"coords": ("east", "north"), "crs": "planar"} | SHORT
    assert "doubly_robust" in sc.compare("y ~ a + z", table, **options).fits
    other = sc.compare("y ~ a + z", table, **options | {"exposure": "z"})
    assert "doubly_robust" not in repr(other)


@pytest.mark.parametrize(
    ("treatment", "message"),
    [
        ("east >= 10", "no overlap"),
        ("z > 0", "no overlap"),
        ("id < 5", "at least 10 treated"),
        ("east", "two values"),
    ],
)
def test_it_refuses_a_treatment_that_cannot_be_compared(treatment, message):
    table = world().assign(a=lambda t: 1 * t.eval(treatment))
    with pytest.raises(sc.InputError, match=message):
        sc.fit_doubly_robust("y ~ a + z", table, **ON_MAP)
