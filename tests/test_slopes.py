"""Slopes that vary and spillover: against dense fits, and through every method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import spatial, special

import spconfound_lit as sc
from spconfound_lit.space.graph import from_pairs, grid

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
MAP = from_pairs(range(65), *grid(8, 8).edges.T)  # the last area is an island
W = MAP.adjacency.toarray()
ON_AREAS = {"graph": MAP, "area": "id"}
AT_POINTS = {"coords": ("east", "north"), "crs": "planar"}
SHORT = {"draws": 200, "chains": 1, "seed": 1, "inference": "laplace"}


def world(rows=65):
    rng, ids = np.random.default_rng(1), np.arange(rows) % 65
    table = pd.DataFrame({"id": ids, "east": ids % 8, "north": ids // 8, "g": ids % 8 // 2})
    table[["east", "north"]] += rng.uniform(-0.3, 0.3, (rows, 2))
    table["x"], table["z"] = rng.normal(3, 2, rows), rng.normal(size=rows)
    table["slope"] = 1 + (table["east"] - 3.5) / 5
    eta = table["slope"] * (table["x"] - 3)
    return table.assign(y=rng.normal(eta, 0.5), cases=rng.poisson(20 * np.exp(eta / 5)))


def leroux(rho):
    return np.linalg.inv(rho * (np.diag(W.sum(1)) - W) + (1 - rho) * np.eye(65))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["groups", "slopes alone", "areas", "points"])
def test_the_slopes_are_those_of_a_dense_fit(kind):
    """Draws of the variances from their priors, each weighted by its marginal likelihood."""
    table, rng = world(), np.random.default_rng(2)
    x, y, same = (
        table["x"].to_numpy(),
        table["y"].to_numpy(),
        np.equal.outer(*[table["g"].to_numpy()] * 2),
    )
    d = spatial.distance.cdist(*[table[["east", "north"]]] * 2)
    z, X = (x - x.mean() * (kind != "slopes alone")), np.column_stack([np.ones(65), x])
    logs, means, variances = [], [], []
    for _ in range(6000):
        sd, level = rng.exponential(1, 2)
        kd = np.maximum(np.exp(rng.uniform(0, 3.5)) * d / (d.max() / 2**0.5), 1e-9)
        S = same if kind != "areas" else leroux(rng.random())
        S = (sd / x.std(ddof=1)) ** 2 * (kd * special.k1(kd) if kind == "points" else S)
        V = (
            np.outer(z, z) * S
            + np.eye(65) / rng.gamma(4)
            + level**2 * same * (kind == "groups")
        )
        P = np.linalg.inv(V + 1e4 * X @ X.T)  # the coefficients' prior is almost flat
        C = S * z + 1e4 * x  # between the slopes and the outcomes
        logs.append((np.linalg.slogdet(P)[1] - y @ P @ y) / 2)
        means.append(C @ P @ y)
        variances.append(S.diagonal() + 1e4 - np.sum(C @ P * C, axis=1))
    w = special.softmax(logs)
    mean = w @ means
    sd = np.sqrt(w @ variances + w @ (means - mean) ** 2)

    term = {"groups": "(x|g)", "slopes alone": "(0 + x|g)"}.get(kind, "varying(x)")
    options = {
        "priors": sc.NonspatialPriors(nu=8, sigma0=1 / 4),
        "standardize": False,
        "seed": 1,
    }
    place = AT_POINTS if kind == "points" else ON_AREAS
    found = sc.fit_nonspatial(
        f"y ~ {term}", table, draws=800, chains=1, **options | place
    ).slopes()
    found = found.loc[table["g" if "|" in term else "id"]]
    error = 4 * np.sqrt(1 / 400 + w @ w) + 0.1 * (kind == "points")  # where the mesh errs too
    assert np.max(abs(found["mean"] - mean) / sd) < error
    assert np.max(abs(np.log(found["sd"] / sd))) < error


@pytest.mark.slow
def test_the_slopes_of_counts_are_those_of_a_dense_fit():
    """Draws of every parameter from its prior, each weighted by its likelihood."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"x": rng.normal(size=12), "g": [0, 1, 2] * 4, "y": rng.poisson(1.5, 12)}
    )
    x, n = table["x"].to_numpy(), 400_000
    slopes = rng.normal(0, 0.5, (n, 1)) + rng.normal(
        0, rng.exponential(0.5 / x.std(ddof=1), (n, 1)), (n, 3)
    )
    eta = rng.normal(0, 0.5, (n, 1)) + slopes[:, table["g"]] * x
    w = special.softmax(np.sum(table["y"].to_numpy() * eta - np.exp(eta.clip(max=50)), axis=1))
    sd = np.sqrt(w @ (slopes - w @ slopes) ** 2)

    priors = sc.NonspatialPriors(beta_sd=0.5, group_sd=0.5)
    options = {"family": sc.Poisson(), "priors": priors, "standardize": False, "seed": 1}
    found = sc.fit_nonspatial("y ~ (0 + x|g)", table, **options).slopes()
    assert_allclose((found["mean"] - w @ slopes) / sd, 0, atol=4 * np.sqrt(1 / 500 + w @ w))
    assert_allclose(found["sd"], sd, rtol=4 * np.sqrt(1 / 500 + w @ w))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.parametrize("outcome", ["y", "cases"])
@pytest.mark.parametrize(
    ("method", "place"),
    [
        *((m, ON_AREAS) for m in ("bym2", "rsr", "spatial_plus", "fading")),
        ("fading", AT_POINTS),
    ],
)
def test_a_varying_slope_is_found_and_saved_under_each_method(method, place, outcome, tmp_path):
    table, unit = world(130), 1 if outcome == "y" else 0.2
    options = place | SHORT | ({} if outcome == "y" else {"family": sc.Poisson()})
    found = sc.compare(
        f"{outcome} ~ varying(x) + z", table, exposure="x", methods=method, **options
    )
    found.fits[method].save(tmp_path / "fit.nc")
    fit, row = sc.load(tmp_path / "fit.nc"), found.table(robust=False).iloc[0]
    slopes = fit.slopes()["mean"].loc[table["id"] if place is ON_AREAS else table.index]
    assert np.corrcoef(slopes, table["slope"])[0, 1] > 0.8
    assert row["mean"] == pytest.approx(slopes.mean(), rel=1e-4)
    assert abs(row["mean"] - unit * table["slope"].mean()) < 4 * row["sd"]
    assert found.table().loc[method, "sd"] < 4 * row["sd"]

    means = (fit.predict(table.assign(x=table["x"] + k), noise=False)["mean"] for k in (0, 1))
    effect = fit.effect("x", 1).iloc[0]
    assert np.diff([*means], axis=0).mean() == pytest.approx(
        effect["mean"], abs=effect["sd"] / 2
    )


def test_the_robust_average_slope_is_that_of_dense_refits():
    table = world(130)
    fit = sc.fit_nonspatial("y ~ (0 + x|g)", table, standardize=False, seed=1)
    sigma2, sd = (np.median(fit._record.hyper[name]) for name in ("sigma2", "sd(x|g)"))
    G, x, block = np.eye(4)[table["g"]], table["x"].to_numpy(), table["id"].to_numpy() // 4
    A, wanted = np.column_stack([x * 0 + 1, x, G * x[:, None]]), np.r_[0, 1, G.mean(axis=0)]

    def average(rows):
        penalty = np.diag([0, 0, *[sigma2 / sd**2] * 4])
        return wanted @ np.linalg.solve(
            A[rows].T @ A[rows] + penalty, A[rows].T @ table["y"][rows]
        )

    shifts = np.array([average(block != b) for b in range(17)]) - average(block >= 0)
    found, _ = fit._effect(sc.results.estimands.Question("x", 0.01))
    assert_allclose(
        found.robust._jackknife(block)[0].observed, 1e-4 * 16 / 17 * shifts @ shifts, 1e-3
    )


def test_a_slope_is_the_same_wherever_its_zero_lies_and_in_any_unit():
    table = world()
    first, second = (
        sc.fit_nonspatial("y ~ (x|g)", rows, **SHORT)
        for rows in (table, table.assign(x=1000 * table["x"] + 1e5))
    )
    assert_allclose(first.slopes(), 1000 * second.slopes(), rtol=1e-3)
    assert_allclose(
        *(
            k * f.hyperparameters().loc["sd(x|g)", "mean"]
            for k, f in [(1, first), (1000, second)]
        ),
        1e-3,
    )
    with pytest.warns(sc.DataWarning, match="had no part in the fit"):
        new = [
            f.predict(table.assign(g=9, x=x), noise=False)
            for f, x in [(first, 5), (second, 105_000)]
        ]
    assert_allclose(*new, rtol=1e-3)


@pytest.fixture
def spilling():
    table, rng = world(), np.random.default_rng(3)
    table["by_hand"] = np.append(W[:64] @ table["x"] / W[:64].sum(1), table["x"].mean())
    table["y"] = rng.normal(table["x"] + 2 * table["by_hand"], 0.1)
    table.loc[9, "y"] = np.nan  # its exposure still reaches its neighbours
    return table.sample(frac=1, random_state=1).rename(index="row {:02}".format)


@pytest.mark.filterwarnings("ignore:.*extrapolation")
def test_spillover_is_the_regression_on_a_column_made_by_hand(spilling, tmp_path):
    sc.fit_leroux("y ~ x + neighbours(x)", spilling, **ON_AREAS | SHORT).save(tmp_path / "f.nc")
    fit = sc.load(tmp_path / "f.nc")
    plain = sc.fit_leroux("y ~ x + by_hand", spilling, **ON_AREAS | SHORT)
    assert_allclose(fit.summary().iloc[:, :4], plain.summary().iloc[:, :4], rtol=1e-5)

    own, near = fit.summary().loc[["x", "neighbours(x)"], "mean"]
    parts = fit.effect("x", 1, split=True)["mean"]
    assert parts.to_dict() == pytest.approx(
        {"total": own + near * 63 / 64, "direct": own, "indirect": near * 63 / 64}
    )
    assert fit.effect("x", 1, among=spilling["id"] == 64)["mean"].item() == pytest.approx(own)
    cut = np.minimum(x := spilling["x"].sort_index().to_numpy(), 4) - x
    expected = np.delete(own * cut + near * W @ cut / np.maximum(W.sum(1), 1), 9).sum()
    assert fit.effect("x", lambda x: x.clip(upper=4), total=True)[
        "mean"
    ].item() == pytest.approx(expected)

    some = spilling.iloc[:5]
    new, old = (f.predict(some, noise=False) for f in (fit, plain))
    assert_allclose(new, old, rtol=1e-4)
    raised = fit.predict(spilling.assign(x=spilling["x"] + 1), noise=False) - fit.predict(
        noise=False
    )
    assert_allclose(raised["mean"].drop("row 64"), own + near, rtol=1e-2)


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.parametrize("method", ["leroux", "spatial_plus"])  # the second cuts the map
def test_a_row_that_is_left_out_still_spills_over(spilling, method, tmp_path):
    spilling["z"] = spilling["z"].mask(spilling["id"] % 3 == 0)
    formula, options = "y ~ x + neighbours(x) + z", ON_AREAS | SHORT
    found = sc.compare(formula, spilling, exposure="x", methods=method, **options)
    found.fits[method].save(tmp_path / "fit.nc")
    fit, rows = sc.load(tmp_path / "fit.nc"), spilling.dropna()
    assert_allclose(fit._record.design.X[:, 2], rows["by_hand"])

    cut = np.minimum(x := spilling["x"].sort_index().to_numpy(), 4) - x
    indirect = (
        fit.summary()["mean"].iloc[2] * (W @ cut / np.maximum(W.sum(1), 1))[rows["id"]].mean()
    )
    parts = fit.effect("x", lambda x: x.clip(upper=4), split=True)["mean"]
    assert parts["indirect"] == pytest.approx(indirect)
    new, old = (fit.predict(data, noise=False)["mean"][rows.index] for data in (rows, None))
    assert_allclose(new, old)


def test_neighbours_are_those_of_the_same_period(spilling):
    later = spilling.assign(x=spilling["x"] + 5, by_hand=spilling["by_hand"] + 5, year=2002)
    panel = pd.concat([spilling.assign(year=2001), later]).query("id < 64")
    panel["y"] += np.random.default_rng(1).normal(size=len(panel))
    fit = sc.fit_nonspatial("y ~ neighbours(x)", panel, time="year", **ON_AREAS | SHORT)
    assert_allclose(fit._record.design.X[:, 1], panel.dropna()["by_hand"])


@pytest.mark.parametrize(
    ("right", "place", "message"),
    [
        ("varying(x)", {}, "needs a map"),
        ("neighbours(x)", {}, "needs a map of areas"),
        ("neighbours(x)", AT_POINTS, "At points"),
        ("neighbours(log(x))", ON_AREAS, "one column's name"),
        ("neighbours(ex)", ON_AREAS, "'ex'"),
        ("neighbours(word)", ON_AREAS, "needs numbers"),
        ("varying(word)", ON_AREAS, "one column of numbers"),
        ("varying(x, z)", ON_AREAS, "one column or expression"),
        ("z:varying(x)", ON_AREAS, "on its own"),
        ("(g|g)", {}, "not the group"),
    ],
)
def test_what_cannot_vary_is_refused(right, place, message):
    table = world().assign(word=lambda t: t["g"].map(dict(enumerate("abcd"))))
    with pytest.raises(sc.InputError, match=message):
        sc.fit_nonspatial(f"y ~ {right}", table, **place)


def test_a_method_for_one_slope_refuses_a_varying_one():
    with pytest.raises(sc.InputError, match="only a straight slope"):
        sc.fit_affine("y ~ varying(x)", world(64), exposure="x", graph=grid(8, 8), area="id")
