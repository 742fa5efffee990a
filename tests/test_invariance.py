"""The answer does not depend on row order, on how ids are spelt, or on units."""

from functools import partial
from inspect import signature

import numpy as np
import pandas as pd
import pytest

import spconfound_lit as sc
from spconfound_lit.methods.registry import BY_NAME

FORMULA = "PctBach ~ PctPov + PctRural"
MODELS = [
    getattr(sc, f"fit_{name}")
    for name in BY_NAME
    if not (BY_NAME[name].needs or BY_NAME[name].binary) and "areas" in BY_NAME[name].takes
]
pytestmark = pytest.mark.filterwarnings(
    "ignore:The confounder shows no clear spatial structure"
)


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: model.__name__)
def fitted(request, counties):
    model = request.param
    if "exposure" in signature(model).parameters:
        model = partial(model, exposure="PctPov")
    return model, model(FORMULA, counties, seed=1)


def amplifies_rounding(fit):
    """Hamiltonian steps let the last digit change the draws, though not the posterior."""
    return isinstance(fit, sc.SpectralFit)


def assert_same(ours, theirs, fit):
    ours, limit = ours[["mean", "sd"]], 1e-6 + 1e-4 * theirs[["mean", "sd"]].abs()
    if amplifies_rounding(fit):
        ours, limit = (
            ours[["mean"]],
            (4 * theirs["sd"] * (2 / theirs["ess"]) ** 0.5).to_frame("mean"),
        )
    assert ((ours - theirs[ours.columns]).abs() <= limit).all(axis=None)


@pytest.mark.slow
def test_shuffled_and_respelt(fitted, counties):
    model, reference = fitted
    table = pd.DataFrame(counties.drop(columns="geometry")).sample(frac=1, random_state=1)
    table = table.reset_index().assign(fips=lambda t: t["fips"].astype(float))
    outlines = counties.sample(frac=1, random_state=2).reset_index()[["fips", "geometry"]]
    outlines["fips"] = " 0" + outlines["fips"]
    fit = model(FORMULA, table, graph=outlines, area="fips", seed=1)
    assert_same(fit.summary(), reference.summary(), fit)
    assert_same(fit.hyperparameters(), reference.hyperparameters(), fit)
    if "not Bayesian" in repr(fit):  # it has no residuals
        return
    by_fips = reference.residuals().loc[table["fips"].astype(int).astype(str)]
    limit = 1e-3
    if amplifies_rounding(fit):  # residuals average over at most 1,000 draws of the effects
        count = min(1000, fit._record.thinned().beta[..., 0, 0].size)
        limit = 4 * fit.area_effects()["sd"].max() * (2 / count) ** 0.5
    np.testing.assert_allclose(fit.residuals(), by_fips, atol=limit)


@pytest.mark.slow
def test_units(fitted, counties):
    model, reference = fitted
    changed = counties.assign(
        PctBach=counties["PctBach"] * 1e-6 + 5, PctPov=counties["PctPov"] * 1e4 - 1e9
    )
    units = pd.Series({"PctPov": 1e-10, "PctRural": 1e-6}).filter(reference.summary().index)
    slopes = model(FORMULA, changed, seed=1).summary().loc[units.index].div(units, axis=0)
    assert_same(slopes, reference.summary().loc[units.index], reference)


@pytest.mark.slow
def test_the_seed_decides_the_draws(fitted, counties):
    model, reference = fitted
    assert model(FORMULA, counties, seed=1).summary().equals(reference.summary())
    unmoved = model(FORMULA, counties, seed=2).summary().equals(reference.summary())
    assert unmoved == (model is sc.fit_differenced)  # which draws nothing
