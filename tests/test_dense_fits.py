"""Weights, families, added terms and years: the library's posterior against a dense one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from small_models import GRAPH, small_model

import spconfound_lit as sc

pytestmark = pytest.mark.filterwarnings(  # the tables are tiny, and the mesh is coarse
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
SAMPLING = {"draws": 1200, "chains": 1, "seed": 1}
MODELS = [
    "nonspatial gaussian weights offset",
    "nonspatial gaussian se group smooth",
    "nonspatial negbin censored offset",
    "nonspatial binomial group smooth",
    "leroux gaussian weights",
    "leroux gaussian weights offset group smooth",
    "leroux gaussian weights se time",
    "leroux poisson time",
    "leroux negbin",
    "leroux binomial group time",
    "bym2 gaussian weights",
    "bym2 gaussian weights se group time",
    "bym2 poisson offset smooth time",
    "affine gaussian weights group",
    "affine poisson offset",
    "matern gaussian weights se group",
    "matern poisson offset",
    "matern binomial binary",
    "matern negbin smooth",
    "rsr poisson",
    "mgrf poisson",
    "leroux student group",
    "matern student",
    "nonspatial gamma offset group",
    "leroux poisson inflated",
    "nonspatial negbin inflated censored group",
    "matern gaussian time",
    "matern poisson time",
]


def intervals(fit, prob, spatial):
    """The coefficients, the hyperparameters and the effects that the dense model reports."""
    table = pd.concat([fit.summary(prob=prob), fit.hyperparameters(prob=prob)])
    if spatial:
        effects = fit.area_effects(prob=prob)
        table.loc["effect"] = effects.loc[(2003, 2) if effects.index.nlevels > 1 else 2]
    if "sd(1|g)" in table.index:
        table.loc["group"] = fit.group_effects(prob=prob).loc["b"]
    return table.fillna({"ess": min(table["ess"].min(), 500)})  # effects keep fewer draws


def gaps(fit, draws, weights):
    """The dense posterior's mass below four of the fit's quantiles, in Monte Carlo errors."""
    found = {}
    for prob in (0.3, 0.8):
        table = intervals(fit, prob, "effect" in draws)
        assert set(table.index) == set(draws)
        for end, share in [("lower", (1 - prob) / 2), ("upper", (1 + prob) / 2)]:
            mass = (draws[table.index] < table[end]).T @ weights
            error = np.sqrt(share * (1 - share) * (1 / table["ess"] + weights @ weights))
            found[share] = (mass - share) / error
    return pd.DataFrame(found)


@cache
def fitted(description):
    model = small_model(description)
    table, _ = model.simulate(np.random.default_rng(1))
    return model, table, model.fit(table, **SAMPLING)


@pytest.mark.parametrize("description", MODELS)
@pytest.mark.slow
def test_the_posterior_is_the_dense_one(description):
    model, table, fit = fitted(description)
    found = gaps(fit, *model.posterior(table))
    assert found.abs().max(axis=None) < 4, found.round(1)


def other_prior(name, change):
    def mistake(model, table):
        def prior(rng, size):
            return (h := model.prior(rng, size)) | {name: change(h[name])}

        return replace(model, prior=prior), table

    return mistake


def other_column(name, change):
    return lambda model, table: (model, table.assign(**{name: change(table[name])}))


MISTAKES = {
    "leroux gaussian weights": other_column("w", np.sqrt),
    "bym2 gaussian weights se group time": other_column("se", lambda se: 2 * se),
    "matern poisson offset": other_column("o", lambda o: o - o.mean()),
    "nonspatial negbin censored offset": other_column("y", lambda y: y.fillna(0)),
    "leroux negbin": other_prior("dispersion", np.sqrt),
    "leroux poisson time": other_prior("rho_time", np.square),
    "affine gaussian weights group": other_prior("sd(1|g)", np.sqrt),
    "nonspatial binomial group smooth": other_prior("sd s(x)", lambda sd: 2 * sd),
}


@pytest.mark.parametrize("description", MISTAKES)
def test_a_slightly_wrong_model_is_noticed(description):
    model, table, fit = fitted(description)
    model, table = MISTAKES[description](model, table)
    assert gaps(fit, *model.posterior(table, ess=500)).abs().max(axis=None) > 4


def test_priors_act_on_standardised_variables():
    """So a fit in other units is the dense fit of the standardised table, converted back."""
    model = small_model("leroux gaussian weights se offset group smooth")
    table, _ = model.simulate(np.random.default_rng(1))
    rest = table["y"] - table["o"]
    table["x"] = (table["x"] - table["x"].mean()) / table["x"].std()
    unit = np.sqrt(np.polyfit(table["x"], rest, 1, full=True)[1].item() / (len(rest) - 2))
    table["y"] = table["o"] + (rest - rest.mean()) / unit
    draws, weights = model.posterior(table)
    for name in draws:
        draws[name] *= {"rho": 1, "x": 50 / 7, "sigma2": 50**2, "tau2": 50**2}.get(name, 50)
    draws["Intercept"] += 300 - 20 * draws["x"]
    other = table.assign(x=20 + 7 * table["x"], y=300 + 50 * table["y"], w=table["w"] / 9)
    other[["o", "se"]] *= 50
    # The coefficients' prior is in the outcome's own standard deviations.
    priors = model.fit.keywords["priors"]
    priors = replace(priors, beta_sd=priors.beta_sd * unit / rest.std())
    fit = model.fit(other, standardize=True, priors=priors, **SAMPLING)
    assert gaps(fit, draws, weights).abs().max(axis=None) < 4


@pytest.mark.parametrize("description", ["bym2 poisson time", "bym2 gaussian weights group"])
def test_spatial_plus_that_keeps_every_scale_is_bym2(description):
    model = small_model(description)
    table, _ = model.simulate(np.random.default_rng(1))
    call = model.fit
    fit = sc.fit_spatial_plus(
        *call.args, table, exposure="x", keep=1, **call.keywords, **SAMPLING
    )
    assert gaps(fit, *model.posterior(table)).abs().max(axis=None) < 4


@pytest.mark.parametrize("description", ["leroux gaussian weights", "leroux poisson"])
def test_the_restricted_leroux_model_conditions_its_field(description):
    """Its effects have the Leroux density, among the vectors that are orthogonal to X."""
    model = small_model(description)
    table, W = model.table, GRAPH.adjacency.toarray()
    X = np.column_stack([np.ones(len(table)), table["x"]])
    basis = linalg.null_space(X.T * np.asarray(table.get("w", 1)) @ np.eye(7)[table["area"]])
    laplacian = basis.T @ (np.diag(W.sum(axis=1)) - W) @ basis
    values, vectors = np.linalg.eigh(laplacian)
    waves = (basis @ vectors)[[*table["area"], 2]]

    def parts(h):
        variances = h["tau2"][:, None] / (1 + np.outer(h["rho"], values - 1))
        return {"effect": waves * np.sqrt(variances)[:, None]}

    restricted, call = replace(model, parts=parts), model.fit
    table, _ = restricted.simulate(np.random.default_rng(1))
    fit = sc.fit_rsr(*call.args, table, **call.keywords, **SAMPLING)
    assert gaps(fit, *restricted.posterior(table)).abs().max(axis=None) < 4
    assert gaps(fit, *model.posterior(table)).abs().max(axis=None) > 4


def test_spatial_plus_for_counts_at_points_adjusts_for_its_first_stage():
    """Given the exposure's fitted surface, it is the Matérn model with one more covariate."""
    model = small_model("matern poisson")
    table, _ = model.simulate(np.random.default_rng(1))
    call = model.fit
    fit = sc.fit_spatial_plus(*call.args, table, exposure="x", **call.keywords, **SAMPLING)
    at_nodes = fit._record.arrays["patterns"]
    surface = fit.mesh.projection(table[["east", "north"]].to_numpy()) @ at_nodes

    def parts(h):
        field = model.parts(h)["effect"]
        nearly_flat = np.broadcast_to(100 * surface[[*table.index, 2]], (*field.shape[:2], 1))
        return {"effect": np.concatenate([field, nearly_flat], axis=2)}

    assert gaps(fit, *replace(model, parts=parts).posterior(table)).abs().max(axis=None) < 4
