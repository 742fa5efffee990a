"""The affine model: calibration, the paper's analysis, refusals and saving."""

import numpy as np
import pandas as pd
import pytest
from calibration import LEVEL, smallest_p_value
from scipy import special

import spconfound_lit as sc
from spconfound_lit.methods.affine_prior import Hyperprior
from spconfound_lit.space.graph import grid
from spconfound_lit.studies.supermarkets import EXPOSURE, fit_variant

FORMULA, MAP = "PctBach ~ PctPov + PctRural", grid(4, 5)
PRIORS = sc.AffinePriors(beta_sd=0.5, gamma_sd=0.5, condition_rate=0, tau=(6, 6), tau_e=(6, 3))
unidentified = pytest.mark.filterwarnings("ignore:The confounder shows no clear")
short = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")


def confounded(graph, rng, tau_u, tau_z, phi_u, phi_z, rho):
    W = graph.adjacency.toarray()
    D = np.diag(W.sum(axis=1))
    Q = -rho * np.sqrt(tau_u * tau_z) * D
    P = np.block([[tau_u * (D - phi_u * W), Q], [Q, tau_z * (D - phi_z * W)]])
    return np.split(np.linalg.solve(np.linalg.cholesky(P).T, rng.normal(size=len(P))), 2)


def calibration_replicate(kind, restrict):
    def replicate(rng, seed):
        while True:
            u, z, rho = rng.uniform(-1, 1, 3)
            if rho**2 < min((1 - u) * (1 - z), (1 + u) * (1 + z)) and (z < u or not restrict):
                break
        truth = {"tau_u": rng.gamma(6, 1 / 6), "tau_z": rng.gamma(6, 1 / 6)}
        truth |= {"phi_u": u, "phi_z": z, "rho": rho}
        u, e = confounded(MAP, rng, **truth)
        level, slope, mean = rng.normal(0, 0.5, 3)
        table = pd.DataFrame({"z": mean + e, "size": 8})
        eta, family = level + slope * table["z"] + u, "gaussian"
        if kind == "gaussian":
            truth["tau_e"] = rng.gamma(6, 1 / 3)
            table["y"] = rng.normal(eta, truth["tau_e"] ** -0.5)
        elif kind == "binomial":
            table["y"], family = rng.binomial(8, special.expit(eta)), sc.Binomial("size")
        else:
            counts, family = rng.poisson(8 * np.exp(eta)), sc.Poisson("size", censor_below=3)
            table["y"] = np.where(counts < 3, np.nan, counts)
        options = {
            "priors": PRIORS,
            "standardize": False,
            "draws": 60,
            "chains": 1,
            "seed": seed,
        }
        fit = sc.fit_affine(
            "y ~ z",
            table,
            exposure="z",
            graph=MAP,
            area=range(len(table)),
            family=family,
            restrict_scale=restrict,
            **options,
        )
        pairs = {name: (value, fit._record.hyper[name]) for name, value in truth.items()}
        return pairs | {"slope": (slope, fit._record.beta[..., 1, 0])}

    return replicate


@unidentified
@pytest.mark.filterwarnings("ignore:A count below 3 is implausible")
@pytest.mark.parametrize(
    ("kind", "restrict", "count"),
    [("gaussian", True, 80), ("censored", False, 40), ("binomial", True, 40)],
)
@pytest.mark.slow
def test_calibration(kind, restrict, count):
    assert smallest_p_value(calibration_replicate(kind, restrict), count) > LEVEL


@unidentified
@pytest.mark.slow
def test_calibration_fails_without_the_jacobian(monkeypatch):
    right = Hyperprior.log_density

    def dropped(self, v):
        return right(
            self, v | {"log_jacobian": np.where(v["log_jacobian"] > -np.inf, 0, -np.inf)}
        )

    monkeypatch.setattr(Hyperprior, "log_density", dropped)
    assert smallest_p_value(calibration_replicate("gaussian", True), 30) < LEVEL


@short
@pytest.mark.parametrize(
    ("model", "paper"),
    [("Non-spatial", [0.968, 0.962, 0.973]), ("Affine-RS", [1.005, 0.992, 1.018])],
)
@pytest.mark.slow
def test_supermarkets(outside, model, paper):
    """Schnell and Papadogeorgou's data and their relative risks, per sd."""
    study = sc.datasets.supermarkets(outside / "data" / "supermarkets")
    fit = fit_variant(study, model, draws=300, chains=2, seed=1)
    assert "3,093 used (168 suppressed below 10)" in repr(fit)
    risk = fit.summary(ratio=True, per="sd").loc[EXPOSURE]
    assert risk["per"] == pytest.approx(2.579, abs=0.001)
    errors = np.array([1, 2.7, 2.7]) * risk["sd"] / risk["ess"] ** 0.5  # a tail is less sure
    assert np.all(abs(risk[["mean", "lower", "upper"]] - paper) < 4 * errors + 0.0005)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"exposure": "PctEld"}, "PctEld"),
        (FORMULA, {"exposure": "PctPvo"}, "Did you mean 'PctPov'"),
        ("PctBach ~ poor", {"exposure": "poor"}, "binary"),
        ("PctBach ~ PctPov * PctRural", {}, "only a straight slope"),
        ("PctBach + PctEld ~ PctPov", {}, "one outcome"),
        (FORMULA, {"exposure": "PctRural", "exposure_transform": "log"}, "zero or negative"),
        (FORMULA, {"exposure_transform": "sqrt"}, "not available"),
        (FORMULA, {"inference": "ml"}, "not available"),
        (FORMULA, {"spline": "yes"}, "True or False"),
        ("count ~ PctPov", {"inference": "reml", "family": sc.Poisson()}, "Gaussian outcomes"),
    ],
)
def test_refusals(counties, formula, options, message):
    table = counties.assign(poor=counties["PctPov"] > 20, count=counties["PctBach"].round())
    table["PctRural"] -= table["PctRural"].min()
    with pytest.raises(sc.InputError, match=message):
        sc.fit_affine(formula, table, **{"exposure": "PctPov"} | options)


@pytest.mark.slow
def test_only_an_unstructured_confounder_draws_a_warning():
    def fit(phi_u, rho):
        rng, graph = np.random.default_rng(1), grid(25, 25)
        u, z = confounded(graph, rng, 1, 1, phi_u, 0.2, rho)
        table = pd.DataFrame({"z": z, "y": z + u + 0.2 * rng.normal(size=len(u))})
        return sc.fit_affine(
            "y ~ z", table, exposure="z", graph=graph, area=range(len(table)), seed=1
        )

    with pytest.warns(sc.DataWarning, match="not identified"):
        fit(0, 0.3)
    row = fit(0.9, 0.25).summary().loc["z"]
    assert abs(row["mean"] - 1) < 3 * row["sd"]


@unidentified
def test_an_area_with_no_exposure_is_cut_and_one_with_no_outcome_is_kept(counties):
    table, (first, second) = counties.copy(), counties.index[:2]
    table.loc[first, "PctPov"] = table.loc[second, "PctBach"] = np.nan
    with pytest.warns(sc.DataWarning) as caught:
        fit = sc.fit_affine(FORMULA, table, exposure="PctPov", inference="reml")
    assert any("fits the remaining 158" in str(warning.message) for warning in caught)
    assert set(fit.area_effects().index) == set(counties.index) - {first}


@unidentified
@short
@pytest.mark.parametrize(
    "options",
    [
        {"spline": True},
        {"inference": "reml"},
        {"family": sc.Poisson(), "exposure_transform": "log"},
    ],
    ids=["spline", "reml", "poisson"],
)
def test_a_saved_fit_keeps_its_curve_and_checks(counties, tmp_path, options):
    table = counties.assign(PctBach=counties["PctBach"].round())
    fit = sc.fit_affine(
        FORMULA, table, exposure="PctPov", draws=50, chains=2, seed=1, **options
    )
    fit.save(tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    assert isinstance(loaded, sc.AffineFit)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.curve(), fit.curve())
    again = loaded.prior_sensitivity([0.1]).iloc[0]
    assert again["mean"] == pytest.approx(fit.summary().loc["PctPov", "mean"])
    assert len(loaded.plot_checks()) == 3
