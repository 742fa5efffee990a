"""The BYM2 sampler: calibration, real data, and bad input."""

import warnings

import numpy as np
import pandas as pd
import pytest
from calibration import LEVEL, smallest_p_value
from scipy import stats

import spconfound_lit as sc
from spconfound_lit.engines.coregional import Coregional
from spconfound_lit.linalg.cholesky import available_backends
from spconfound_lit.space.graph import from_pairs, grid
from spconfound_lit.space.precision import car_precision

GRAPH = from_pairs(range(21), *grid(4, 5).edges.T)  # area 20 is an island
FIELD = np.linalg.inv(car_precision(GRAPH, 0.9).toarray())
GUESS = np.array([[1.0, 0.3], [0.3, 2.0]])
PRIORS = sc.BYM2Priors(beta_mean=0.5, beta_sd=1.5, nu=5, sigma0=GUESS, lambda_r=0.5)


def prior_shares(rng):
    """By rejection from the uniform."""
    while True:
        r = rng.random(2)
        variances = 1 - r + np.linalg.eigvalsh(FIELD)[:, None] * r
        if rng.exponential() > 0.5 * np.sqrt(np.sum(variances - 1 - np.log(variances))):
            return r


def replicate(rng, seed, loadings, gaps):
    Sigma, r = stats.invwishart(5, 5 * GUESS).rvs(random_state=rng), prior_shares(rng)
    M = np.linalg.cholesky(Sigma).T
    if loadings == "free":
        M = stats.ortho_group.rvs(2, random_state=rng) @ M
    beta, x = 0.5 + 1.5 * rng.normal(size=(2, 2)) @ M, rng.normal(size=21)
    theta = rng.multivariate_normal(np.zeros(21), FIELD, 2).T * np.sqrt(r) @ M
    Y = beta[0] + np.outer(x, beta[1]) + theta + rng.normal(size=(21, 2)) * np.sqrt(1 - r) @ M
    Y[:gaps, 0] = np.nan
    Y[gaps : gaps + gaps // 2, 1] = np.nan
    table = pd.DataFrame({"x": x, "v": Y[:, 0], "u": Y[:, 1]})  # not in sorted order
    options = {"alpha": 0.9, "loadings": loadings, "priors": PRIORS, "standardize": False}
    fit = sc.fit_bym2(
        "v + u ~ x",
        table,
        graph=GRAPH,
        area=range(21),
        draws=12,
        chains=8,
        seed=seed,
        **options,
    )
    draws, pairs = fit.idata.posterior, {}
    truths = {
        "beta": beta,
        "Sigma_spatial": M.T * r @ M,
        "Sigma_independent": M.T * (1 - r) @ M,
    }
    for name, truth in truths.items():
        for i, j in [(0, 0), (1, 0), (1, 1)]:
            pairs[name, i, j] = truth[i, j], draws[name][..., i, j]
    return pairs | {
        "share": (truths["Sigma_spatial"][0, 0] / Sigma[0, 0], draws["spatial_share"][..., 0])
    }


@pytest.mark.parametrize(("loadings", "gaps"), [("free", 4), ("triangular", 0)])
@pytest.mark.slow
def test_calibration(loadings, gaps):
    assert smallest_p_value(lambda rng, seed: replicate(rng, seed, loadings, gaps), 100) > LEVEL


@pytest.mark.slow
def test_calibration_fails_without_the_jacobian(monkeypatch):
    monkeypatch.setattr(Coregional, "log_jacobian", lambda self, t: 0)
    assert (
        smallest_p_value(lambda rng, seed: replicate(rng, seed, "triangular", 0), 100) < LEVEL
    )


def test_us_diabetes_and_obesity(outside):
    """CDC Diabetes Surveillance System data for 3,107 counties."""
    folder = outside / "data" / "us_diabetes"
    table = sc.read_table(folder / "data.csv").rename(
        columns=lambda c: c.removesuffix("_percentage")
    )
    formula = (
        "diagnosed_diabetes_2014 + obesity_2014 ~ physical_inactivity_2014"
        " + food_insecurity_2016 + pct_hispanic_2017 + no_health_insurance_2012_2016"
    )
    fit = sc.fit_bym2(formula, table, graph=folder / "edges.csv", area="id", seed=1)
    assert pd.concat([fit.summary(), fit.hyperparameters()])["r_hat"].max() < 1.01
    slope = ("obesity_2014", "physical_inactivity_2014")
    plain = sc.fit_nonspatial(formula, table, seed=1).summary()
    assert 0 < fit.summary().loc[slope, "mean"] < plain.loc[slope, "mean"]


def test_california_is_the_papers_map(outside):
    """The neighbours in the R package maps."""
    ours, theirs = sc.datasets.california(), sc.as_graph(outside / "data/california/edges.csv")
    first, second = ({frozenset(g.ids[edge]) for edge in g.edges} for g in (ours, theirs))
    assert first == second


@pytest.mark.parametrize("structure", ["car", "sar", "dagar", "icar"])
@pytest.mark.slow
def test_gaps_islands_and_order(counties, structure):
    """Rows and outcomes in another order, and in other units, give the same fit."""
    table = counties.iloc[::2].copy()  # every other county: many components and islands
    table.loc[table.index[:6], "PctBach"], table.loc[table.index[4:9], "PctEld"] = (
        np.nan,
        np.nan,
    )
    options = {"structure": structure, "draws": 200, "chains": 8, "seed": 1}
    other = table[::-1].assign(PctEld=100 * table["PctEld"] + 7)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sc.ConvergenceWarning)
        first = sc.fit_bym2("PctBach + PctEld ~ PctPov", table, **options)
        second = sc.fit_bym2("PctEld + PctBach ~ PctPov", other, **options)
    assert "78 used (7 with some outcomes missing)" in repr(first)
    for name, unit in [("PctBach", 1), ("PctEld", 100)]:
        slopes = (
            fit.summary().loc[(name, "PctPov"), ["mean", "sd"]] for fit in (first, second)
        )
        np.testing.assert_allclose(unit * next(slopes), next(slopes), rtol=1e-3)
        ours, theirs = (fit.area_effects(draws=20).loc[name, "mean"] for fit in (first, second))
        np.testing.assert_allclose(unit * ours, theirs, atol=1e-3 * unit)


@pytest.mark.slow
def test_compare_with_several_outcomes(counties):
    comparison = sc.compare(
        "PctBach + PctEld ~ PctPov + PctRural", counties, exposure="PctPov", seed=1
    )
    assert list(comparison.fits) == ["nonspatial", "bym2", "rsr", "spectral", "spatial_plus"]
    assert list(comparison.table().loc["bym2"].index) == ["PctBach", "PctEld"]
    labels = [label.get_text() for label in comparison.plot().get_yticklabels()]
    assert labels[:2] == ["PctBach: nonspatial", "PctBach: bym2"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("PctBach + PctBach ~ PctPov", {}, "'PctBach' is listed twice"),
        ("PctBach + twin ~ PctPov", {}, "'PctBach', 'twin' are collinear"),
        ("PctBach ~ PctPov", {"structure": "sars"}, "Did you mean 'sar'"),
        ("PctBach ~ PctPov", {"alpha": 1}, r"alpha must be a number in \(0, 1\)"),
        ("PctBach ~ PctPov", {"loadings": "lower"}, "loadings='lower' is not available"),
        ("PctBach + PctEld ~ 1", {"priors": sc.BYM2Priors(nu=1)}, "nu must be"),
    ],
)
def test_bad_fits_are_named(counties, formula, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.fit_bym2(formula, counties.assign(twin=counties["PctBach"]), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"precision": np.diag([1.0, 1, -1, 1])}, "not positive definite"),
        ({"precision": np.eye(4) - 0.25}, "not positive definite"),
        ({"precision": np.zeros((4, 4))}, "not positive definite"),
        ({"precision": np.triu(np.ones((4, 4)))}, "symmetric"),
        ({"precision": np.eye(3)}, "X has 4 rows"),
        ({"M": np.ones((2, 2))}, "M is singular"),
        ({"M": np.eye(3)}, "Y has shape"),
        ({"r": 1.0}, r"r must be .* in \(0, 1\)"),
        ({"r": [0.5, 0]}, r"r must be .* in \(0, 1\)"),
        ({"r": [0.5] * 3}, "2 of them"),
        ({"X": np.ones((4, 2))}, "collinear"),
        ({"Y": np.full((4, 2), np.nan)}, "Y must be a matrix with no missing"),
    ],
)
@pytest.mark.parametrize("backend", available_backends())
def test_bad_theorem_arguments_are_named(change, message, backend, monkeypatch):
    monkeypatch.setenv("SPCONFOUND_BACKEND", backend)
    good = {
        "X": np.ones((4, 1)),
        "Y": np.eye(4, 2),
        "precision": np.eye(4),
        "M": np.eye(2),
        "r": 0.5,
    }
    with pytest.raises(sc.InputError, match=message):
        sc.conditional_posterior(**good | change)
