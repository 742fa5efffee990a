"""A family, a term or a method from outside the package is carried through to every result."""

import subprocess
import sys
import warnings
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import assert_mean_matches
from extensions import Gamma, RandomSlope, Student, ZeroInflated
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import spconfound_lit as sc
from spconfound_lit.methods.method import UNRELATED, Method
from spconfound_lit.methods.spatial import fit_model, spatial_model
from spconfound_lit.model.term import Term, log_exponential
from spconfound_lit.space.graph import grid

AREAS = {"graph": grid(6, 6), "area": "area"}
POINTS = {"coords": ("east", "north"), "mesh": 60}
QUICK = {"draws": 300, "chains": 2, "seed": 1}
# Each family, its parameter, and an outcome drawn by NumPy alone.
FAMILIES = {
    "student": (
        Student(),
        300,
        lambda eta, rng: 1000 * eta + 300 * rng.standard_t(4, len(eta)),
    ),
    "gamma": (Gamma(), 8, lambda eta, rng: rng.gamma(8, np.exp(eta) / 8)),
    "zeros": (
        ZeroInflated(),
        0.8,
        lambda eta, rng: rng.poisson(np.exp(eta)) * (rng.random(len(eta)) > 0.8 / 1.8),
    ),
}


def rows(n=360):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"area": np.arange(n) % 36, "x": rng.normal(size=n)})
    table["east"], table["north"] = np.divmod(table["area"], 6) + rng.random((2, n))
    table["g"] = rng.choice(list("abcdefgh"), n)
    table["eta"] = 1.5 + 0.5 * table["x"] + 0.3 * np.sin(table["area"] // 6)
    return table, rng


def outcome(name, n=360):
    table, rng = rows(n)
    return table.assign(y=FAMILIES[name][2](table["eta"].to_numpy(), rng))


@cache
def fitted(name):
    family = FAMILIES[name][0]
    return sc.fit_leroux(
        "y ~ x", outcome(name), family=family, **AREAS, **QUICK | {"draws": 600}
    )


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.slow
def test_a_familys_posterior_is_that_of_scipys_density(name):
    table, (family, _, draw) = outcome(name, 60), FAMILIES[name]
    table["y"] = draw(0.5 * (x := table["x"].to_numpy()), np.random.default_rng(2))
    fit = sc.fit_nonspatial("y ~ 0 + x", table, family=family, seed=1)
    y, unit = table["y"].to_numpy(), 1000 if family.has_units else 1
    b = unit * np.linspace(-1, 2, 301)[:, None, None]
    t = unit * np.geomspace(0.005, 40, 300)[:, None]
    if name == "student":  # the prior's unit is the sd of the least-squares residuals
        sd = np.sqrt(np.sum((y - x * (x @ y) / (x @ x)) ** 2) / 59)
        logs = stats.t.logpdf(y, 4, b * x, t).sum(axis=2) - t.T / sd
    elif name == "gamma":
        logs = stats.gamma.logpdf(y, t, scale=np.exp(b * x) / t).sum(axis=2) - t.T / 10
    else:
        chances = (stats.poisson.pmf(y, np.exp(b * x)) + t * (y == 0)) / (1 + t)
        logs = np.log(chances + 1e-300).sum(axis=2) - t.T
    weights = special.softmax(logs + np.log(t.T))
    assert_mean_matches(fit.summary().loc["x"], weights.sum(axis=1) @ b.ravel(), digits=6)
    assert_mean_matches(
        fit.hyperparameters().iloc[0], weights.sum(axis=0) @ t.ravel(), digits=6
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_fits_and_predicts(name):
    fit, y, (family, value, _) = fitted(name), outcome(name)["y"], FAMILIES[name]
    slope, own = fit.summary().loc["x"], fit.hyperparameters().iloc[-1]
    assert abs(slope["mean"] - (500 if family.has_units else 0.5)) < 3.5 * slope["sd"]
    assert abs(own["mean"] - value) < 3.5 * own["sd"]
    assert f"{family.title} family" in repr(fit)

    new, means = fit.predict(), fit.predict(noise=False)["mean"]
    for predicted in new["mean"], means:
        assert abs(np.mean(y - predicted)) < 3.5 * stats.sem(y - predicted)
    assert y.between(new["lower"], new["upper"]).mean() > 0.95 - 3.5 * np.sqrt(
        0.05 * 0.95 / 360
    )
    assert np.corrcoef(fit.residuals()["y"], y - means)[0, 1] > 0.8
    assert fit.predictive_check()["p_value"].between(0.005, 0.995).all()


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning", "ignore:The residuals")
@pytest.mark.filterwarnings("ignore:A flat prior", "ignore:In .* draws the priors")
@pytest.mark.parametrize("name", FAMILIES)
def test_the_right_family_scores_best(name):
    usual = sc.Poisson() if name == "zeros" else sc.Gaussian()
    other = sc.fit_leroux("y ~ x", outcome(name), family=usual, **AREAS, **QUICK)
    assert (fitted(name).criteria() < other.criteria())[["loo", "waic", "dic"]].all()
    assert np.isfinite(fitted(name).simulate(20, prior=True)).all(axis=None)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_is_saved_and_loaded(name, tmp_path):
    (fit := fitted(name)).save(path := tmp_path / "fit.nc")
    again, new = sc.load(path), outcome(name)[:9].assign(x=1.0)
    assert repr(again) == repr(fit)
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))


def test_a_family_checks_its_own_outcome():
    table = outcome("gamma")
    table.loc[7, "y"] = 0
    with pytest.raises(sc.InputError, match="'y' is not positive, in 1 row: 7"):
        sc.fit_nonspatial("y ~ x", table, family=Gamma())
    with pytest.raises(sc.InputError, match="This is for counts"):
        fitted("student").summary(ratio=True)


def test_risks_are_the_familys_means():
    fit, table = fitted("zeros"), outcome("zeros")
    standard = pd.DataFrame({"area": 0, "x": table["x"]})
    mean = fit.predict(standard, noise=False)["mean"].mean()
    assert fit.risks(reference=1)["mean"].iloc[0] == pytest.approx(mean, rel=0.03)


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning", "ignore:The mesh")
@pytest.mark.parametrize(
    ("name", "place"), [*product(FAMILIES, ["areas"]), ("gamma", "points")]
)
@pytest.mark.slow
def test_a_family_is_compared_and_reported(name, place, tmp_path):
    family, options = FAMILIES[name][0], QUICK | (AREAS if place == "areas" else POINTS)
    options |= {"exposure": "x", "family": family, "draws": 100}
    methods = [
        "nonspatial",
        "leroux" if place == "areas" else "matern",
        "spatial_plus",
        "fading",
    ]
    comparison = sc.compare("y ~ x", outcome(name), methods=methods, **options)
    table = comparison.table()
    assert list(table.index) == methods
    assert np.all(abs(table["mean"] - (500 if family.has_units else 0.5)) < 4 * table["sd"])
    comparison.to_html(path := tmp_path / "report.html")
    assert (family.ratio_name or "Change in") in path.read_text("utf-8")


SLOPES = pd.Series(np.linspace(-1, 1, 8), list("abcdefgh"))


def sloped():
    table, rng = rows()
    table["eta"] += SLOPES[table["g"]].to_numpy() * table["x"]
    return table.assign(
        y=rng.normal(table["eta"], 0.2), cases=rng.poisson(np.exp(table["eta"]))
    )


def test_a_terms_posterior_is_that_of_a_dense_model():
    table = sloped()[:60]
    priors = sc.LerouxPriors(sigma2=(2, 0.1), tau2=(1e6, 1e4), beta_sd=3)  # tau2 is 0.01
    options = {"rho": 0, "priors": priors, "standardize": False, "seed": 1}
    fit = sc.fit_leroux("y ~ x + slope(x, g)", table, **AREAS, **options)
    X, y = np.column_stack([np.ones(60), table["x"]]), table["y"].to_numpy()
    Z = pd.get_dummies(table["g"]).to_numpy() * X[:, 1:]
    fixed = 9 * X @ X.T + 0.01 * np.equal.outer(*[table["area"].to_numpy()] * 2)
    cells = []
    for sd, sigma2 in product(np.geomspace(0.1, 6, 40), np.geomspace(0.01, 0.4, 40)):
        V = fixed + sd**2 * Z @ Z.T + sigma2 * np.eye(60)
        log = -(y @ (solved := np.linalg.solve(V, y)) + np.linalg.slogdet(V)[1]) / 2
        log += np.log(sd) - sd + stats.invgamma.logpdf(sigma2, 2, scale=0.1) + np.log(sigma2)
        cells.append([log, sd, 9 * X[:, 1] @ solved, *(sd**2 * Z.T @ solved)])
    logs, *values = np.transpose(cells)
    sd, slope, *slopes = values @ special.softmax(logs)
    assert_mean_matches(fit.hyperparameters().loc["sd slope(x, g)"], sd, digits=6)
    assert_mean_matches(fit.summary().loc["x"], slope, digits=6)
    found = fit.group_effects("slope(x, g)")
    assert np.all(abs(found["mean"] - slopes) < 4 * found["sd"] / np.sqrt(1000))


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning", "ignore:The mesh")
@pytest.mark.parametrize(
    ("function", "left", "options"),
    [
        (sc.fit_nonspatial, "y", {}),
        (sc.fit_leroux, "y", AREAS),
        (sc.fit_bym2, "cases", AREAS | {"family": sc.Poisson(), "inference": "laplace"}),
        (sc.fit_fading, "cases", AREAS | {"family": sc.Poisson(), "exposure": "x"}),
        (sc.fit_matern, "y", POINTS),
    ],
)
@pytest.mark.slow
def test_a_term_is_kept_saved_and_predicted_from(function, left, options, tmp_path):
    table = sloped()
    fit = function(f"{left} ~ x + slope(x, g)", table, **options, **QUICK)
    assert fit.residuals()[left].std() < (0.33 if left == "y" else 1.2)  # without it, 0.7 and 2
    assert np.corrcoef(fit.group_effects("slope(x, g)")["mean"], SLOPES)[0, 1] > 0.98

    fit.save(path := tmp_path / "fit.nc")
    again, new = sc.load(path), table[:8].assign(g=SLOPES.index, x=1.0)
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))
    link = np.log if left == "cases" else np.asarray
    high, low = (link(again.predict(new.assign(x=x), noise=False)["mean"]) for x in (1.0, 0.0))
    assert_allclose(high - low, 0.5 + SLOPES, atol=0.25)
    change = again.contrast("x", 0, 1).iloc[0]
    assert abs(change["mean"] - 0.5 - SLOPES[table["g"]].mean()) < 4 * change["sd"]

    with pytest.warns(sc.DataWarning, match="1 level of 'slope.* had no part"):
        unseen = again.predict(new.assign(g="z"), noise=False)
    assert unseen["sd"].min() > 0.4


def test_a_term_is_compared_and_reported(tmp_path):
    methods = ["nonspatial", "leroux", "rsr", "spatial_plus"]
    options = AREAS | QUICK | {"exposure": "x", "methods": methods, "draws": 1000}
    comparison = sc.compare("y ~ x + slope(x, g)", sloped(), **options)
    for fit in comparison.fits.values():
        assert 0.15 < fit.summary().loc["x", "sd"] < 0.45  # eight slopes with an sd of 0.7
    table = comparison.table()  # which has their average
    assert (abs(table["mean"] - 0.5 - SLOPES[sloped()["g"]].mean()) < 4 * table["sd"]).all()
    assert (table["sd"] < 0.05).all()
    comparison.to_html(path := tmp_path / "report.html")
    assert "This table gives slope(x, g)" in path.read_text("utf-8")


def test_a_file_names_the_class_that_it_needs(tmp_path):
    fitted("gamma").save(tmp_path / "family.nc")
    sc.fit_nonspatial("y ~ x + slope(x, g)", sloped(), seed=1).save(tmp_path / "term.nc")
    code = """import spconfound_lit as sc
for name in "family.nc", "term.nc":
    try: sc.load(name)
    except sc.InputError as error: print(error)"""
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert said.count("Define its class") == 2


class Columns(Term):
    """An effect for each column of the grid, whose `at` takes one point at a time."""

    label, start = "columns", (-2.0,)

    def __init__(self, cells):
        self.loading = sparse.eye_array(6, format="csr")[np.arange(cells) % 6]
        self.blocks = [[sparse.eye_array(6, format="csr")]]

    def at(self, h):
        return [float(np.exp(-h[0] / 2))], -6 * h[0], log_exponential(h[0], 1)


def method_with(terms):
    def fit(request):
        return fit_model(
            spatial_model(request, *terms(request.design)), request.sampling, "Ours"
        )

    takes, priors = {"areas", "repeats", "families", "terms"}, [sc.LerouxPriors]
    return Method(
        name="ours", title="Ours", assumption=UNRELATED, takes=takes, fit=fit, priors=priors
    )


@pytest.mark.parametrize("family", [sc.Gaussian(), Gamma()])
def test_a_methods_own_terms_are_kept(family, tmp_path):
    def terms(design):
        columns = design.source.columns[["x", "g"]].reset_index(drop=True)
        return Columns(design.cells), RandomSlope.learn("slope(x, g)", columns)

    table, rng = sloped(), np.random.default_rng(2)
    table["eta"] += (stripes := np.tile([1.0, -1], 18))[table["area"]]
    table["y"] = family.mean(rng.normal(table["eta"], 0.1), {})
    tight = {"ours": sc.LerouxPriors(tau2=(1e4, 1))}  # so that the stripes need the second term
    options = AREAS | QUICK | {"exposure": "x", "family": family, "priors": tight}
    with warnings.catch_warnings(action="ignore"):
        comparison = sc.compare(
            "y ~ x + (1|g)", table, methods=["leroux", method_with(terms)], **options
        )
    comparison.fits["ours"].save(path := tmp_path / "fit.nc")
    fit = sc.load(path)
    assert np.corrcoef(fit.area_effects()["mean"], stripes)[0, 1] > 0.95
    assert np.std(family.link(fit.predict(table, noise=False)["mean"]) - table["eta"]) < 0.25


def test_a_term_that_would_be_lost_is_refused():
    method = method_with(lambda design: [Columns(len(design.X))])
    with pytest.raises(sc.InputError, match="must be a FormulaTerm"):
        sc.compare("y ~ x", sloped(), exposure="x", methods=method, **AREAS)


def test_the_adjusting_methods_of_a_comparison_share_its_field():
    methods, table = ["leroux", "rsr", "spatial_plus", "fading"], sloped()
    options = AREAS | QUICK | {"exposure": "x", "draws": 1000}
    fits = sc.compare("y ~ x", table, methods=methods, **options).fits
    for fit in fits.values():
        assert list(fit.hyperparameters().index[:3]) == ["sigma2", "tau2", "rho"]
    alone = sc.fit_spatial_plus("y ~ x", table, priors=sc.LerouxPriors(), **options)
    pd.testing.assert_frame_equal(alone.summary(), fits["spatial_plus"].summary())
    # With nothing to remove, the adjusted model is the plain one.
    whole = sc.fit_spatial_plus("y ~ x", table, priors=sc.LerouxPriors(), keep=1, **options)
    pd.testing.assert_frame_equal(whole.summary(), fits["leroux"].summary())
