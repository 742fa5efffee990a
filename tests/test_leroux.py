"""The Leroux sampler: calibration, published answers, and hard cases."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from calibration import LEVEL, smallest_p_value
from conftest import assert_mean_matches

import spconfound_lit as sc
from spconfound_lit.model import term
from spconfound_lit.space.graph import from_pairs, grid

GRAPH = from_pairs(range(13), *grid(3, 4).edges.T)  # area 12 is an island
PRIORS = sc.LerouxPriors(beta_mean=0.5, beta_sd=1.5, sigma2=(3, 2), tau2=(3, 2), rho=(1.5, 1))


def replicate(rng, seed):
    """Balanced and unbalanced designs take turns."""
    area = np.arange(26) // 2 if seed % 2 else rng.integers(13, size=26)
    W = GRAPH.adjacency.toarray()
    beta, (sigma2, tau2), rho = (
        rng.normal(0.5, 1.5, 2),
        2 / rng.gamma(3, size=2),
        rng.beta(1.5, 1),
    )
    precision = rho * (np.diag(W.sum(1)) - W) + (1 - rho) * np.eye(13)
    theta = rng.multivariate_normal(np.zeros(13), tau2 * np.linalg.inv(precision))
    x = rng.normal(size=26)
    y = beta[0] + beta[1] * x + theta[area] + np.sqrt(sigma2) * rng.normal(size=26)
    table = pd.DataFrame({"area": area, "x": x, "y": y})
    options = {"priors": PRIORS, "standardize": False, "draws": 100, "chains": 1, "seed": seed}
    draws = sc.fit_leroux("y ~ x", table, graph=GRAPH, area="area", **options).idata.posterior
    pairs = {term: (beta[i], draws["beta"][..., i]) for i, term in enumerate(["one", "x"])}
    truths = {"sigma2": sigma2, "tau2": tau2, "rho": rho}
    return pairs | {name: (truth, draws[name]) for name, truth in truths.items()}


@pytest.mark.slow
def test_calibration():
    assert smallest_p_value(replicate, 150) > LEVEL


@pytest.mark.slow
def test_calibration_fails_without_the_jacobian(monkeypatch):
    right = term.log_inverse_gamma
    monkeypatch.setattr(term, "log_inverse_gamma", lambda h, *ab: right(h, *ab) - h)
    assert smallest_p_value(replicate, 90) < LEVEL


@pytest.mark.parametrize(
    ("name", "slope", "sd", "rho"),
    [
        ("queen10_m5", 0.5232, 0.0375, 0.693),
        ("tree25_m20", 0.6213, 0.0469, 0.372),
        ("queen7_arealevel_m10", 0.5549, 0.0502, 0.785),
    ],
)
def test_exact_quadrature(outside, name, slope, sd, rho):
    """Simulated multilevel data whose posteriors were integrated numerically."""
    stem = outside / "reference" / "multilevel" / name
    options = {"area": "area", "standardize": False, "draws": 4000, "seed": 1}
    fit = sc.fit_leroux("y ~ x", f"{stem}_data.csv", graph=f"{stem}_edges.csv", **options)
    assert_mean_matches(fit.summary().loc["x"], slope, sd, digits=4)
    assert_mean_matches(fit.hyperparameters().loc["rho"], rho, digits=3)


def test_glasgow_house_prices(outside):
    """Scottish Government data, through CARBayesdata. OLS figures are the CARBayes vignette's."""
    folder = outside / "data" / "glasgow_prices"
    formula = "log(price) ~ crime + rooms + sales + driveshop + type"
    options = {"graph": folder / "edges.csv", "area": "id", "seed": 1}
    options["methods"] = ["nonspatial", "leroux"]
    fits = sc.compare(formula, folder / "data.csv", exposure="driveshop", **options).fits
    assert_mean_matches(fits["nonspatial"].summary().loc["driveshop"], -0.04848, digits=5)
    moran = fits["nonspatial"].autocorrelation().loc["moran_i"]
    assert (round(moran["value"], 5), moran["p_value"]) == (0.30141, 0.001)
    assert_mean_matches(fits["leroux"].summary().loc["driveshop"], 0.0053, 0.0179, digits=4)
    assert_mean_matches(fits["leroux"].summary().loc["rooms"], 0.2339, 0.0252, digits=4)


def test_minnesota_radon(outside):
    """US EPA data, from Price, Nero and Gelman (1996). Two counties have no houses."""
    folder = outside / "data" / "radon_mn"
    arguments = "log_radon ~ floor + log_uranium", folder / "data.csv"
    fit = sc.fit_leroux(*arguments, graph=folder / "edges.csv", area="id", seed=1)
    assert_mean_matches(fit.summary().loc["floor"], -0.680, 0.070, digits=3)
    assert_mean_matches(fit.summary().loc["log_uranium"], 0.647, 0.125, digits=3)
    assert len(fit.area_effects()) == 87

    # REML is another estimator, so it need agree only to a small part of a standard deviation.
    independent = sc.fit_leroux(*arguments, area="id", rho=0, seed=1).summary().iloc[1:]
    assert np.all(abs(independent["mean"] - [-0.669, 0.719]) < 0.1 * independent["sd"])


@pytest.mark.parametrize("signal", ["none", "trend", "checkerboard", "independent"])
@pytest.mark.parametrize("rows", [1, 3])
def test_converges_whatever_the_spatial_signal(signal, rows):
    rng, area = np.random.default_rng(rows), np.repeat(np.arange(225), rows)
    effect = {
        "none": np.zeros(225),
        "trend": 10.0 * (np.arange(225) // 15),
        "checkerboard": 3.0 * (np.arange(225) % 2),
        "independent": 3 * rng.normal(size=225),
    }[signal]
    table = pd.DataFrame({"area": area, "x": rng.normal(size=len(area))})
    table["y"] = 2 * table["x"] + effect[area] + rng.normal(size=len(area))
    fit = sc.fit_leroux("y ~ x", table, graph=grid(15, 15), area="area", seed=1)
    slope = fit.summary().loc["x"]
    assert fit.converged
    assert abs(slope["mean"] - 2) < 4 * slope["sd"]


def test_back_ends_give_the_same_draws(counties, monkeypatch):
    pytest.importorskip("sksparse")
    effects = []
    for backend in ("cholmod", "numba"):
        monkeypatch.setenv("SPCONFOUND_BACKEND", backend)
        effects.append(
            sc.fit_leroux("PctBach ~ PctPov", counties, seed=1).area_effects(draws=50)
        )
    pd.testing.assert_frame_equal(*effects, atol=1e-4)


def test_no_dense_matrix_is_formed():
    n, rng = 80**2, np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "y"])
    sc.fit_nonspatial("y ~ x", table)  # does the imports
    tracemalloc.start()
    sc.fit_leroux("y ~ x", table, graph=grid(80, 80), area=range(n), seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n**2  # one byte an entry
