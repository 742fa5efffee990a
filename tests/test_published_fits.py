"""Years, families and spatial differencing, against others' answers on real data.

Their priors and approximations differ from ours, so agreement means half a posterior sd.
"""

import numpy as np
import pandas as pd
import pytest

import spconfound_lit as sc


def distances(fit, published):
    table = pd.concat([fit.summary(), fit.hyperparameters()]).loc[list(published)]
    return (table["mean"] - pd.Series(published)).abs() / table["sd"]


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.parametrize(
    ("formula", "family", "slope", "se"),
    [
        ("adult_poverty ~ college + (1|state)", sc.Gamma(), -0.01145, 0.002974),
        ("adult_poverty ~ college + (1|state)", sc.StudentT(), -0.2384, 0.03719),
        ("cases ~ college + (1|state)", sc.Poisson(zero_inflated=True), 0.04154, 0.003589),
        (
            "cases ~ college + (1|state)",
            sc.NegativeBinomial(zero_inflated=True),
            0.04374,
            0.005946,
        ),
        ("adult_poverty ~ college + s(black)", sc.Gamma(), -0.01474, 0.003780),
        ("adult_poverty ~ college + s(black)", sc.StudentT(), -0.2591, 0.03018),
    ],
)
def test_awkward_outcomes_against_glmmtmb_and_mgcv(formula, family, slope, se):
    """The fits with a group are glmmTMB 1.1.14's, and those with a smooth are mgcv 1.9-4's."""
    table, rng = sc.datasets.midwest(), np.random.default_rng(1)
    shifts = dict(zip(table["state"].unique(), [0.3, -0.2, 0, 0.2, -0.3], strict=True))
    mean = np.exp(0.5 + 0.05 * table["college"] + table["state"].map(shifts))
    table["cases"] = rng.poisson(rng.gamma(4, mean / 4)) * (rng.random(len(table)) > 0.25)
    fit = sc.fit_nonspatial(formula, table, family=family, inference="laplace", seed=1)
    assert distances(fit, {"college": slope}).item() < 0.5
    assert 0.75 < fit.summary().loc["college", "sd"] / se < 1.25


@pytest.mark.parametrize("inference", ["mcmc", "laplace"])
@pytest.mark.slow
def test_glasgow_admissions_over_five_years(outside, inference):
    """Scottish Government and DEFRA data, through CARBayesdata, and CARBayesST's vignette."""
    folder = outside / "data" / "glasgow_panel"
    fit = sc.fit_leroux(
        "observed ~ jsa + price + pm10",
        folder / "data.csv",
        graph=folder / "edges.csv",
        area="id",
        time="year",
        family=sc.Poisson("expected"),
        priors=sc.LerouxPriors(tau2=(1, 0.01)),
        inference=inference,
        seed=1,
    )
    published = {"pm10": 0.0334, "jsa": 0.0673, "price": -0.1944}
    published |= {"tau2": 0.0588, "rho": 0.568, "rho_time": 0.756}
    assert (found := distances(fit, published)).max() < 0.5, found


def loa_loa(outside, max_edge=None, **options):
    """Diggle and others (2007), through the R package spaMM. The answers are a dense Laplace fit's."""
    path = outside / "data" / "loaloa" / "data.csv"
    where = {"coords": ("longitude", "latitude"), "crs": "EPSG:4326"}
    options |= {"mesh": max_edge and sc.make_mesh(path, max_edge=max_edge, **where), "seed": 1}
    formula = "npos ~ elev1 + elev2 + elev3 + elev4 + maxNDVI1 + seNDVI"
    with pytest.warns(sc.DataWarning, match="Row 0 alone moves the slope"):
        return sc.fit_matern(formula, path, family=sc.Binomial("ntot"), **where, **options)


def test_loa_loa_on_the_default_mesh(outside):
    """Its edges are over half of the range, which suits the slope but inflates the variance."""
    fit = loa_loa(outside)
    assert distances(fit, {"maxNDVI1": 13.28}).item() < 0.5
    assert "variance is only rough" in " ".join(repr(fit).split())


def test_loa_loa_on_a_fine_mesh(outside):
    """The dense figures are a maximum, which for a skewed posterior is nearer to the median."""
    fit = loa_loa(outside, max_edge=15, inference="laplace")
    assert distances(fit, {"maxNDVI1": 13.28}).item() < 0.5
    assert "only rough" not in " ".join(repr(fit).split())
    table = fit.hyperparameters(prob=0.01)
    assert (abs(table["lower"] - [0.85, 42]) < 0.5 * table["sd"]).all(), table


@pytest.mark.parametrize(
    ("name", "plain", "published"),
    [
        ("fracblack", -0.60, -0.42),
        ("gini", -0.60, -0.22),
        ("fracsm", -0.77, -0.60),
        ("manshare", -0.30, 0.07),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals of")  # the published fits have no weights
def test_spatial_differencing_of_income_mobility(outside, name, plain, published):
    """Table A.1 of Becker, Boll and Voth (2025), on the commuting zones of Chetty and others."""
    zones = pd.read_csv(outside / "data" / "mobility" / "data.csv")
    zones = zones.query("state not in ['AK', 'HI']")[["lon", "lat", "am", name]].dropna()
    zones[["am", name]] /= zones[["am", name]].std()
    assert round(np.polyfit(zones[name], zones["am"], 1)[0], 2) == plain
    fit = sc.fit_differenced(f"am ~ {name}", zones, coords=("lon", "lat"), crs=4326)
    assert round(fit.summary().loc[name, "mean"], 2) == published
