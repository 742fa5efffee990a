"""Every method with every feature gives a fit, or a refusal that names a method that does."""

import re
from functools import cache
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from small_models import MESH

import spconfound_lit as sc
from spconfound_lit.methods.registry import BY_NAME
from spconfound_lit.space.graph import grid

pytestmark = pytest.mark.filterwarnings(  # the tables are tiny, and so are the chains
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
PLACES = {
    "areas": {"graph": grid(5, 6), "area": "area"},
    "points": {"coords": ("east", "north")},
}
FEATURES = {
    "weights": ("y ~ x + offset(se) + factor(g)", {"family": sc.Gaussian(weights="n")}),
    "se and group": ("y ~ x + (1|g)", {"family": sc.Gaussian(se="se")}),
    "binary": ("ill ~ x", {"family": sc.Binomial()}),
    "dispersion and smooth": ("count ~ x + s(se, k=4)", {"family": sc.NegativeBinomial("n")}),
    "heavy tails": ("y ~ x + (1|g)", {"family": sc.StudentT(df=4)}),
    "gamma": ("se ~ x", {"family": sc.Gamma()}),
    "zeros": ("I(count * ill) ~ x", {"family": sc.Poisson("n", zero_inflated=True)}),
    "counts as outcomes": ("count + ill ~ x", {"family": sc.Poisson(["n", "se"])}),
    "time": ("y ~ x", {"time": "year"}),
    "weighted outcomes": ("y + other ~ x", {"family": sc.Gaussian(weights="n")}),
    "grouped outcomes": ("y + other ~ x + (1|g)", {}),
}
CASES = [
    (name, place, feature)
    for name, method in BY_NAME.items()
    for place in PLACES
    for feature in FEATURES
    if place in method.takes and hasattr(sc, f"fit_{name}")
]


def attempt(name, place, feature):
    rng, (formula, options) = np.random.default_rng(1), FEATURES[feature]
    N = 60 if feature == "time" else 30
    table = pd.DataFrame(rng.random((N, 3)), columns=["east", "north", "se"])
    table["area"], table["year"] = np.arange(N) % 30, 2000 + np.arange(N) // 30
    table["x"], table["n"] = rng.normal(size=N), rng.integers(5, 20, N)
    table["g"], table["other"] = rng.choice(list("abcd"), N), rng.normal(size=N)
    table["y"], table["ill"] = rng.normal(table["x"]), rng.integers(2, size=N)
    table["count"] = rng.poisson(table["n"] * np.exp(table["x"] / 3))
    options = options | PLACES[place] | {"draws": 8, "chains": 1, "seed": 1}
    takes = signature(getattr(sc, f"fit_{name}")).parameters
    if "exposure" in takes:
        options["exposure"] = "x"
    if place == "points" and "mesh" in takes:
        options["mesh"] = MESH
    return getattr(sc, f"fit_{name}")(formula, table, **options)


@cache
def works(name, place, feature):
    try:
        return place in BY_NAME[name].takes and bool(attempt(name, place, feature))
    except sc.InputError:
        return False


@pytest.mark.parametrize(("name", "place", "feature"), CASES)
@pytest.mark.slow
def test_a_fit_or_a_way_out(name, place, feature, tmp_path):
    try:
        fit = attempt(name, place, feature)
    except sc.InputError as error:
        reason = str(error)
    else:
        assert np.isfinite(fit.summary()[["mean", "sd"]]).all(axis=None)
        fit.save(tmp_path / "fit.nc")
        assert repr(sc.load(tmp_path / "fit.nc")) == repr(fit)
        return
    offered = set(re.findall(r"fit_(\w+)", reason)) - {name}
    if "outcomes" in feature and not offered:
        assert re.search("one outcome|one count|each outcome", reason), reason
    else:
        assert any(works(other, place, feature) for other in offered), reason
