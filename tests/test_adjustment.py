"""The fading model, Guan's models, double spatial regression and the sweep.

The dense fits here use eigenvectors and importance sampling from the prior, and none of the
library's terms, filters or samplers.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from calibration import LEVEL, smallest_p_value
from scipy import interpolate, special, stats

import spconfound_lit as sc
from spconfound_lit import cli
from spconfound_lit.space.graph import grid

pytestmark = pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore:The slope of .* is still moving"
)
GRAPH, N = grid(6, 7), 42
W = GRAPH.adjacency.toarray()
LAM, GAMMA = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
LAM = LAM.round(10)
SIZE, REACH, SHORT = (0.2, 1.5), (0.1, 1), {"draws": 100, "chains": 1, "seed": 1}


def log_normal(ends):
    return stats.lognorm(np.log(ends[1] / ends[0]) / 2 / 1.644854, scale=np.sqrt(np.prod(ends)))


def from_the_prior(model, x, size, rng):
    """Hyperparameters, and for each draw a root of the confounding's covariance by scale."""
    h = {name: stats.invgamma(3, scale=0.3).rvs(size, rng) for name in ("sigma2", "tau2")}
    h["rho"] = rng.random(size)
    if model == "fading":
        h |= {
            "size": log_normal(SIZE).rvs(size, rng),
            "reach": log_normal(REACH).rvs(size, rng),
        }
        knots, t = np.linspace(0, 1, 13) ** 2, LAM / (LAM.mean() + 2 * LAM.std())
        steps = -np.diff(np.exp(-2 * knots / h["reach"][:, None]))
        shapes = np.transpose([np.interp(t, knots, np.arange(13) <= k) for k in range(12)])
        sd = h["size"][:, None] * np.sqrt(steps / steps.sum(axis=1, keepdims=True)) / x.std()
        return h, shapes * sd[:, None]
    if model == "parametric":
        h["rho_x"] = rng.random(size)
        g = np.sqrt((1 + np.outer(h["rho_x"], LAM - 1)) / (1 + np.outer(h["rho"], LAM - 1)))
        return h, 10**0.5 * (g - g[:, -1:])[..., None]
    h["sd curve"] = rng.exponential(0.5, size)
    knots = np.r_[[0] * 3, np.quantile(LAM, np.linspace(0, 1, 4)), [LAM[-1]] * 3]
    walks = interpolate.BSpline(knots, np.triu(np.ones((6, 5))), 3)(LAM)
    curved = walks - walks.mean(axis=1, keepdims=True)
    curved /= np.sqrt(
        np.mean(np.sum((curved - curved.mean(axis=0)) ** 2, axis=1) * scores(x) ** 2)
    )
    trend = np.broadcast_to(300 * walks.mean(axis=1, keepdims=True), (size, N, 1))
    return h, np.concatenate([trend, curved * h["sd curve"][:, None, None]], axis=2)


def scores(x):
    return GAMMA.T @ (x - x.mean())


def residual_sd(table):
    return np.sqrt(np.polyfit(table["x"], table["y"], 1, full=True)[1].item() / (N - 2))


def fit(model, table, **options):
    """With the residuals' spread taken back out of the priors, so that they are fixed."""
    unit = 1 if "family" in options else residual_sd(table)
    sigma2 = None if "family" in options else (3, 0.3)
    priors = sc.LerouxPriors(sigma2=sigma2, tau2=(3, 0.3), smooth_sd=0.5)
    options |= {
        "exposure": "x",
        "graph": GRAPH,
        "area": range(N),
        "priors": priors,
        "standardize": False,
    }
    if model == "fading":
        options["widen"] = False  # the posterior itself
        return sc.fit_fading("y ~ x", table, size=np.divide(SIZE, unit), reach=REACH, **options)
    return sc.fit_ecar("y ~ x", table, model=model, n_basis=6, **options)


def simulated(model, rng, counts=False):
    """The slopes have flat priors, under which any fixed values calibrate."""
    rho_x = rng.random()
    x = GAMMA @ rng.normal(
        0, np.sqrt(stats.invgamma(1).rvs(None, rng) / (1 + rho_x * (LAM - 1)))
    )
    x = x if model == "parametric" else x / x.std()
    h, root = from_the_prior(model, x, 1, rng)
    h, root = {name: value.item() for name, value in h.items()}, root[0]
    if model == "parametric":
        g = np.sqrt((1 + rho_x * (LAM - 1)) / (1 + h["rho"] * (LAM - 1)))
        h["rho_x"], root = rho_x, 10**0.5 * (g - g[-1])[:, None]
    heights = rng.normal(size=root.shape[1])
    heights[0] /= 300 if model == "semiparametric" else 1
    u = root @ heights * scores(x) + rng.normal(
        0, np.sqrt(h["tau2"] / (1 + h["rho"] * (LAM - 1)))
    )
    eta = 0.4 * x + GAMMA @ u
    y = rng.poisson(30 * np.exp(eta)) if counts else rng.normal(eta, h["sigma2"] ** 0.5)
    return pd.DataFrame({"x": x, "y": y, "E": 30}), h | {"x": 0.4}


@pytest.mark.parametrize("model", ["fading", "parametric", "semiparametric"])
def test_the_posterior_matches_a_dense_fit(model):
    table, rng = simulated(model, np.random.default_rng(1))[0], np.random.default_rng(2)
    x, y = (
        scores(table[name].to_numpy())[1:] for name in "xy"
    )  # the intercept takes the first
    h, root = from_the_prior(model, table["x"].to_numpy(), 30_000, rng)
    v = h["sigma2"][:, None] + h["tau2"][:, None] / (1 + np.outer(h["rho"], LAM[1:] - 1))
    Z = np.concatenate([np.ones((len(v), N - 1, 1)), root[:, 1:]], axis=2) * x[:, None]
    covariance = np.linalg.inv(Z.mT / v[:, None] @ Z + np.diag(np.arange(Z.shape[2]) > 0))
    pull = Z.mT @ (y / v)[..., None]
    logs = np.linalg.slogdet(covariance)[1] + (pull.mT @ covariance @ pull).ravel()
    logs = (logs - np.sum(np.log(v) + y**2 / v, axis=1)) / 2
    if model == "parametric":  # the exposure's density, with its variance integrated out
        q = 1 + np.outer(h["rho_x"], LAM[1:] - 1)
        logs += np.log(q).sum(axis=1) / 2 - (1 + (N - 1) / 2) * np.log1p(q @ x**2 / 2)
    weights, h["x"] = special.softmax(logs), (covariance @ pull)[:, 0, 0]

    fitted = fit(model, table, seed=1)
    found = pd.concat([fitted.summary(), fitted.hyperparameters()])
    found.loc["size"] = found.reindex(["size"]).iloc[0] * [*[residual_sd(table)] * 4, 1, 1]
    for name, values in h.items():
        row, mean = found.loc[name], weights @ values
        error = np.hypot(
            row["sd"] / row["ess"] ** 0.5, np.linalg.norm(weights * (values - mean))
        )
        assert row["mean"] == pytest.approx(mean, abs=4 * error), name
    sd = np.sqrt(weights @ (covariance[:, 0, 0] + (h["x"] - weights @ h["x"]) ** 2))
    error = np.sqrt(1 / found.loc["x", "ess"] + weights @ weights)
    assert found.loc["x", "sd"] == pytest.approx(sd, rel=4 * error)


@cache
def replicate(model, counts, seed):
    table, truth = simulated(model, np.random.default_rng([seed, 1]), counts)
    options = {"family": sc.Poisson("E")} if counts else {}
    record = fit(model, table, draws=40, chains=1, seed=seed, **options)._record
    draws = record.hyper | {"x": record.beta[..., 1, 0]}
    if "size" in draws and not counts:
        draws["size"] = draws["size"] * residual_sd(table)
    return {name: (truth[name], draws[name].ravel()) for name in truth.keys() & draws.keys()}


@pytest.mark.parametrize(
    ("model", "counts"),
    [("fading", False), ("fading", True), ("parametric", False), ("semiparametric", False)],
)
@pytest.mark.slow
def test_calibration(model, counts):
    """The same ranks must reject a posterior that is moved by one sd."""

    def p_value(shift):
        def moved(rng, seed):
            pairs = sorted(replicate(model, counts, seed).items())
            return {
                name: (truth, draws + shift * draws.std()) for name, (truth, draws) in pairs
            }

        return smallest_p_value(moved, 40)

    assert p_value(1) < LEVEL < p_value(0)


@pytest.mark.parametrize("model", ["fading", "parametric", "semiparametric"])
def test_large_counts_give_the_gaussian_answer(model):
    """The log of a count of thousands is normal, with a known and tiny variance."""
    table = simulated("fading", rng := np.random.default_rng(3))[0]
    counts = table.assign(E=1e4, y=rng.poisson(1e4 * np.exp(table["y"])))
    logs = table.assign(y=np.log(counts["y"] / 1e4))
    inference = "mcmc" if model == "parametric" else "laplace"
    quick = fit(model, counts, family=sc.Poisson("E"), inference=inference, draws=250, seed=1)
    options = {
        "exposure": "x",
        "graph": GRAPH,
        "area": range(N),
        "standardize": False,
        "seed": 1,
    }
    unit = logs["y"].std(ddof=0)
    options["priors"] = sc.LerouxPriors(sigma2=(100, 0.01), tau2=(3, 0.3), smooth_sd=0.5)
    if model == "fading":
        exact = sc.fit_fading(
            "y ~ x", logs, widen=False, size=np.divide(SIZE, unit), reach=REACH, **options
        )
    else:
        exact = sc.fit_ecar("y ~ x", logs, model=model, n_basis=6, **options)
    ours, theirs = quick.summary().loc["x"], exact.summary().loc["x"]
    error = 4 * theirs["sd"] * (1 / ours["ess"] + 1 / theirs["ess"]) ** 0.5
    assert ours[["mean", "sd"]].tolist() == pytest.approx(
        theirs[["mean", "sd"]].tolist(), abs=error
    )


@pytest.fixture(scope="module")
def sites():
    """The hidden cause is twice the exposure's smooth part, and the effect is one."""
    rng = np.random.default_rng(1)
    xy = rng.random((340, 2))
    smooth = np.sin(11 * xy[:, 0]) * np.cos(9 * xy[:, 1]) + np.sin(14 * xy[:, 1])
    x = smooth + rng.normal(0, 0.4, 340)
    table = pd.DataFrame({"east": xy[:, 0], "north": xy[:, 1], "x": x, "smooth": smooth})
    return table.assign(y=x + 2 * smooth + rng.normal(0, 0.5, 340))


@pytest.mark.filterwarnings("ignore:The residuals of")  # the hidden cause is not noise
def test_the_methods_at_points(sites, tmp_path):
    options = {"exposure": "x", "coords": ("east", "north"), "crs": "planar"} | SHORT
    fitted, held = sites[:300], sites[300:]
    plain = sc.fit_matern("y ~ x", fitted, coords=options["coords"], crs="planar", **SHORT)
    fits = [
        fading := sc.fit_fading("y ~ x", fitted, **options),
        sc.fit_dsr("y ~ x", fitted, **options),
        sc.fit_spatial_plus("y ~ x", fitted, bandwidth=0.08, **options),
    ]
    assert plain.summary().loc["x", "lower"] > 1
    for one in fits:
        slope = one.summary().loc["x"]
        assert abs(slope["mean"] - 1) < min(
            3 * slope["sd"], plain.summary().loc["x", "mean"] - 1
        )

    # The confounded part is most of the hidden cause, and predictions must not lose it.
    assert np.std(fading.area_effects()["mean"] - 2 * fitted["smooth"]) < 0.5
    assert fading.crps(held).mean() < 1.3 * plain.crps(held).mean()
    fading.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(sc.load(tmp_path / "fit.nc").predict(held), fading.predict(held))

    table = sc.sweep("y ~ x", fitted, keep=[1, 0.6], **options).table()
    assert table["mean"].iloc[0] == plain.summary().loc["x", "mean"]
    assert abs(table.loc[0.6, "mean"] - 1) < 3 * table.loc[0.6, "sd"]
    assert table.loc[0.6, "mean"] < table.loc[1, "mean"] - table.loc[1, "sd"]


def test_years_and_rows_within_areas_are_filtered_as_maps():
    """Each year has its own exposure, confounded at the coarse scales. One area lacks a year."""
    rng, graph = np.random.default_rng(1), grid(8, 8)
    A = graph.adjacency.toarray()
    lam, Gamma = np.linalg.eigh(np.diag(A.sum(axis=1)) - A)
    x = rng.normal(size=(3, 64))
    hidden = x @ Gamma * 2 * (lam < 2) @ Gamma.T
    panel = pd.DataFrame({"area": np.tile(range(64), 3), "year": np.repeat([1, 2, 3], 64)})
    panel = panel.assign(x=x.ravel(), y=rng.normal((x + hidden).ravel(), 0.2)).drop(70)
    options = {"graph": graph, "area": "area", "time": "year"} | SHORT
    fitted = sc.fit_fading("y ~ x", panel, exposure="x", **options)
    assert sc.fit_leroux("y ~ x", panel, **options).summary().loc["x", "lower"] > 1
    assert abs((slope := fitted.summary().loc["x"])["mean"] - 1) < 3 * slope["sd"]
    assert fitted.confounding().loc["x"].loc[0.2:1, "mean"].mean() == pytest.approx(2, abs=0.3)
    assert np.std(fitted.area_effects()["mean"].to_numpy() - hidden.ravel()) < hidden.std() / 2


def test_the_advice_of_the_warning_runs_and_ends_it():
    x = (rng := np.random.default_rng(1)).normal(size=N)
    table = pd.DataFrame(
        {"x": x, "y": GAMMA @ ((2 - LAM / 8) * scores(x)) + rng.normal(0, 0.05, N)}
    )
    with pytest.warns(sc.DataWarning, match="still moving") as caught:
        sc.fit_fading("y ~ x", table, exposure="x", graph=GRAPH, area=range(N), seed=1)
    advice = eval(str(caught[0].message).partition("remaining=")[2].removesuffix("."))
    assert advice["x"] == pytest.approx(0.5, abs=0.1)
    allowed = sc.fit_fading(
        "y ~ x", table, exposure="x", graph=GRAPH, area=range(N), remaining=advice, seed=1
    )
    assert not allowed._record.cautions


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (sc.fit_fading, {"remaining": -1}, "remaining"),
        (sc.fit_fading, {"reach": 0.3}, "5% and 95% points"),
        (sc.fit_fading, {"size": (2, 1)}, "upper end of size"),
        (sc.fit_fading, {"exposure": "Intercept"}, "intercept cannot be an exposure"),
        (sc.fit_fading, {"graph": None}, "needs a map"),
        (sc.fit_ecar, {"model": "spline"}, "parametric"),
        (sc.fit_ecar, {"n_basis": 3}, "n_basis"),
        (sc.fit_ecar, {"n_basis": 100}, "distinct scales"),
        (sc.fit_ecar, {"model": "parametric", "exposure": ["x", "z"]}, "takes one exposure"),
        (sc.fit_dsr, {"folds": 50}, "too few for 50 folds"),
        (sc.fit_dsr, {"family": sc.Gaussian(weights="E")}, "takes no weights.*fit_fading"),
        (sc.sweep, {"keep": [0.5, 2]}, "keep"),
        (sc.sweep, {"criterion": "dic"}, "bic"),
        (sc.fit_spatial_plus, {"bandwidth": 3}, "needs the outline of every area"),
        (sc.fit_spatial_plus, {"bandwidth": 3, "keep": 0.5}, "not both"),
    ],
)
def test_bad_arguments_are_refused(function, options, message):
    table = simulated("fading", np.random.default_rng(1))[0].assign(z=np.sqrt(np.arange(N)))
    with pytest.raises(sc.InputError, match=message):
        function(
            "y ~ x + z", table, **{"exposure": "x", "graph": GRAPH, "area": range(N)} | options
        )


def test_a_bandwidth_that_is_too_fine_names_one_that_works(counties):
    counties, options = counties.set_crs(26916), {"exposure": "PctPov"} | SHORT
    with pytest.raises(sc.InputError, match="finer than this map") as caught:
        sc.fit_spatial_plus("PctBach ~ PctPov", counties, bandwidth=1, **options)
    least = float(str(caught.value).partition("least is ")[2].partition(",")[0])
    assert 15 < least < 40  # Georgia's counties are about 30 km across
    assert sc.fit_spatial_plus("PctBach ~ PctPov", counties, bandwidth=least, **options)


def test_they_can_be_named_on_the_command_line(counties, tmp_path, capsys):
    counties.set_crs(26916).to_file(path := tmp_path / "georgia.gpkg")
    arguments = ["compare", str(path), "--formula", "PctBach ~ PctPov", "--exposure", "PctPov"]
    arguments += ["--methods", "fading,ecar,dsr", "--out", str(tmp_path / "report.html")]
    assert cli.main([*arguments, "--seed", "1"]) == 0
    rows = {
        line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line
    }
    assert [len(rows[name]) for name in ("fading", "ecar", "dsr")] == [
        8,
        8,
        6,
    ]  # DSR has no ESS
    assert "variation of its own" in (tmp_path / "report.html").read_text("utf-8")


def test_a_printed_sweep_rounds_its_bandwidths():
    counties = sc.datasets.georgia()
    found = sc.sweep("PctBach ~ PctPov", counties, exposure="PctPov", keep=[0.8], seed=1)
    metres = round(found.table().loc[0.8, "bandwidth"], -1)  # to four significant digits
    assert f" {metres:.0f} " in repr(found)
    assert f">{metres:.0f}<" in found._repr_html_()
