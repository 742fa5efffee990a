"""Several count outcomes: against a dense fit, and through every result."""

import numpy as np
import pandas as pd
import pytest
from calibration import LEVEL, smallest_p_value
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import spconfound_lit as sc
from spconfound_lit.cli import main
from spconfound_lit.space.graph import grid
from spconfound_lit.space.precision import car_precision
from spconfound_lit.studies.runner import leroux_field

pytestmark = pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
SMALL = grid(2, 3)
PRIORS = sc.BYM2Priors(beta_sd=0.4, nu=8, sigma0=0.4, lambda_r=0)
QUICK = {"draws": 200, "chains": 1, "seed": 1, "inference": "laplace"}
FAMILY = sc.Poisson(["Ea", "Eb"])


def from_the_prior(rng, size):
    """Draws by name, and draws × outcomes × areas of the log risk, under `PRIORS`."""
    sigma2, r = 1.6 / rng.gamma(4, size=(size, 2)), rng.random((size, 2))
    rho, beta = rng.uniform(-1, 1, (size, 1)), rng.normal(0, 0.4, (size, 2))
    smooth = np.linalg.cholesky(np.linalg.inv(car_precision(SMALL).toarray()))
    u, v = z = rng.normal(size=(2, size, 2, 6))
    z[:, :, 1] = rho * z[:, :, 0] + np.sqrt(1 - rho**2) * z[:, :, 1]
    theta = np.sqrt(sigma2 * r)[..., None] * (u @ smooth.T)
    theta += np.sqrt(sigma2 * (1 - r))[..., None] * v
    draws = {"correlation[a, b]": rho[:, 0], "effect": theta[:, 1, 2]}
    for j, name in enumerate("ab"):
        draws |= {f"sigma2[{name}]": sigma2[:, j], f"r[{name}]": r[:, j], name: beta[:, j]}
        draws[f"dispersion[{name}]"] = rng.exponential(size=size) ** -2
    return pd.DataFrame(draws), beta[..., None] + theta


def small_fit(table, family, **options):
    given = {"graph": SMALL, "area": range(6), "priors": PRIORS, "standardize": False}
    return sc.fit_bym2("a + b ~ 1", table, family=family, chains=1, **given, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "inference"), [("gap", "mcmc"), ("suppressed", "mcmc"), ("binomial", "laplace")]
)
def test_the_posterior_is_that_of_importance_sampling(kind, inference):
    y, E = (
        np.array([[2, 2, 7, 3, np.nan, 6], [2, np.nan, np.nan, 2, 3, 5]]),
        np.array([[2], [3]]),
    )
    draws, eta = from_the_prior(np.random.default_rng(0), 600_000)
    k = draws[["dispersion[a]", "dispersion[b]"]].to_numpy()[..., None]
    family, law = {
        "gap": (FAMILY, stats.poisson(E * np.exp(eta))),
        "suppressed": (
            sc.NegativeBinomial(["Ea", "Eb"], 2),
            stats.nbinom(k, k / (k + E * np.exp(eta))),
        ),
        "binomial": (sc.Binomial("n"), stats.binom(8, special.expit(eta))),
    }[kind]
    hidden = np.log(law.pmf(0) + law.pmf(1) + 1e-300) if kind == "suppressed" else 0
    logs = np.where(np.isnan(y), hidden, law.logpmf(np.nan_to_num(y)))
    weights = special.softmax(logs.sum(axis=(1, 2)))

    table = pd.DataFrame({"a": y[0], "b": y[1], "Ea": 2, "Eb": 3, "n": 8})
    fit = small_fit(table, family, inference=inference, draws=1500, seed=1)
    ours = pd.concat([fit.hyperparameters(0.5), fit.summary(0.5).droplevel("term")])
    ours.loc["effect"] = fit.area_effects(0.5).loc["b", 2]
    error = np.sqrt(0.1875 * (1 / ours["ess"].fillna(500) + weights @ weights))
    for end, share in [("lower", 0.25), ("upper", 0.75)]:
        mass = (draws[ours.index] < ours[end]).T @ weights
        assert (abs(mass - share) < 4 * error + 0.03 * (inference == "laplace")).all(), mass
    assert error.max() < 0.04


@pytest.mark.slow
def test_calibration():
    def replicate(rng, seed):
        truth, eta = from_the_prior(rng, 1)
        table = pd.DataFrame(rng.poisson(20 * np.exp(eta[0])).T, columns=["a", "b"])
        record = small_fit(table.assign(E=20), sc.Poisson("E"), draws=40, seed=seed)._record
        draws = {"correlation[a, b]": record.hyper["correlation[a, b]"]}
        draws |= {"sigma2[b]": record.hyper["sigma2"][..., 1], "a": record.beta[..., 0, 0]}
        return {name: (truth[name].item(), values) for name, values in draws.items()}

    assert smallest_p_value(replicate, 30) > LEVEL


@pytest.fixture(scope="module")
def table():
    """The slopes are 0.3 and -0.2, and the fields have a correlation of 0.8."""
    table, rng = sc.datasets.georgia()[["geometry"]], np.random.default_rng(1)
    graph, n = sc.as_graph(table), len(table)
    u, v = (leroux_field(graph, 0.9, rng, 0.2) for _ in range(2))
    table = table.assign(
        x=rng.normal(size=n), Ea=rng.uniform(30, 90, n), Eb=rng.uniform(10, 30, n)
    )
    table[list("cdef")] = rng.normal(size=(n, 4))
    table["a"] = rng.poisson(table["Ea"] * np.exp(0.3 * table["x"] + u)).astype(float)
    table["b"] = rng.poisson(table["Eb"] * np.exp(0.8 * u + 0.6 * v - 0.2 * table["x"])).astype(
        float
    )
    table.loc[table.index[:10], "b"] = np.nan
    table.loc[table.index[10:12], ["a", "Ea"]] = 0
    return table


@pytest.fixture(scope="module")
def fit(table):
    return sc.fit_bym2("a + b ~ x", table, family=FAMILY, **QUICK)


def test_it_finds_the_slopes_and_the_correlation(fit):
    found = pd.concat([fit.summary().xs("x", level="term"), fit.hyperparameters().tail(1)])
    assert (abs(found["mean"] - [0.3, -0.2, 0.8]) < 3 * found["sd"]).all()
    assert found["lower"].iloc[-1] > 0.4


def test_the_order_of_the_outcomes_changes_nothing(fit, table):
    other = sc.fit_bym2("b + a ~ x", table[::-1], family=sc.Poisson(["Eb", "Ea"]), **QUICK)
    for result in ("summary", "risks"):
        first, second = getattr(fit, result)(), getattr(other, result)()
        assert_allclose(
            first.iloc[:, :4], second.loc[first.index].iloc[:, :4], rtol=1e-4, atol=1e-6
        )


def test_a_gap_in_one_outcome_borrows_from_the_other(fit, table):
    alone = sc.fit_bym2("b ~ x", table, family=sc.Poisson("Eb"), **QUICK)
    gaps = table.index[:10]
    assert fit.area_effects(centred=True).loc["b"].loc[gaps, "sd"].mean() < 0.9 * (
        alone.area_effects(centred=True).loc[gaps, "sd"].mean()
    )
    assert fit.residuals().isna().sum().to_dict() == {"a": 2, "b": 10}


def test_each_outcome_has_its_own_sizes_in_every_result(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, means = sc.load(tmp_path / "fit.nc"), fit.predict(noise=False, draws=200)["mean"]
    assert_frame_equal(loaded.risks(), fit.risks())
    assert repr(loaded) == repr(fit)
    more = loaded.predict(table.assign(x=table["x"] + 0.1), noise=False, draws=200)["mean"]
    effects = fit.effect("x", 0.1, total=True)["mean"].droplevel("effect")
    for name in "ab":
        assert_allclose(
            fit.risks().loc[name, "mean"] * table[f"E{name}"], means[name], rtol=1e-6
        )
        assert_allclose((more - means)[name].sum(), effects[name], rtol=1e-6)
    assert (fit.simulate(50).loc["a"].iloc[10:12] == 0).all(axis=None)
    assert fit.predictive_check()["p_value"].between(0.01, 0.99).all()
    assert_allclose(
        fit.effect("x", 0.1, robust=True)["sd"], fit.effect("x", 0.1)["sd"], rtol=0.5
    )
    assert_allclose(fit.summary(ratio=True)["mean"], np.exp(fit.summary()["mean"].iloc[1::2]))


def test_with_no_field_the_fit_is_the_separate_ones(table):
    family = sc.NegativeBinomial(["Ea", "Eb"])
    both = sc.fit_nonspatial("a + b ~ x", table, family=family, **QUICK | {"draws": 2000})
    loo = 0
    for name in "ab":
        own = sc.fit_nonspatial(
            f"{name} ~ x",
            table,
            family=sc.NegativeBinomial(f"E{name}"),
            **QUICK | {"draws": 2000},
        )
        pairs = [(both.summary().loc[name], own.summary())]
        pairs.append(
            (both.hyperparameters().loc[[f"dispersion[{name}]"]], own.hyperparameters())
        )
        for first, second in pairs:
            assert np.all(abs(first["mean"].to_numpy() - second["mean"]) < 0.15 * second["sd"])
        assert_allclose(both.robust().loc[name, "sd"], own.robust()["sd"], rtol=0.2)
        loo += own.criteria()["loo"]
    assert_allclose(both.criteria()["loo"], loo, atol=1)
    assert both.idata.log_likelihood["y"].shape[-1] == 2 * 159 - 12


@pytest.mark.slow
def test_the_comparison_and_its_report(table, tmp_path):
    found = sc.compare("a + b ~ x + c + d + e + f", table, exposure="x", family=FAMILY, **QUICK)
    assert list(found.fits) == ["nonspatial", "bym2", "rsr", "spatial_plus", "fading"]
    assert not found.failed
    assert_allclose(found.table()["mean"], [0.3, -0.2] * 5, atol=0.08)
    assert len(found.bounds()) == 10
    assert found.fits["fading"].confounding().index.names == ["outcome", "term", "eigenvalue"]
    assert len(found.fits["fading"].reach()) == 2
    found.fits["fading"].plot_confounding(outcome="b")
    found.to_html(tmp_path / "report.html", labels={"a": "asthma", "b": "bronchitis"})
    text = (tmp_path / "report.html").read_text()
    assert "Smoothed risks of bronchitis" in text
    assert "Not available" not in text


@pytest.mark.parametrize(
    ("function", "formula", "family", "message"),
    [
        (
            sc.fit_bym2,
            "a + b ~ x",
            sc.Poisson(["Ea", "Eb", "Ea"]),
            "3 columns, but the formula has 2",
        ),
        (sc.fit_bym2, "a ~ x", FAMILY, "2 columns, but the formula has 1"),
        (sc.fit_bym2, "a + b ~ s(x)", FAMILY, "Fit each outcome by itself"),
        (sc.fit_leroux, "a + b ~ x", FAMILY, "one count.*Use fit_bym2"),
        (sc.fit_bym2, "Eb + exp(x) ~ c", sc.Gamma(), "take one outcome"),
        (sc.fit_bym2, "b + a ~ x", FAMILY, "'b' has cases where none were expected"),
    ],
)
def test_what_cannot_be_fitted_is_refused(table, function, formula, family, message):
    with pytest.raises(sc.InputError, match=message):
        function(formula, table, family=family)


def test_expected_counts_in_the_wrong_order_are_questioned():
    table = pd.DataFrame(
        {"a": np.arange(30) + 100, "b": np.arange(30) + 10, "Ea": 115, "Eb": 25}
    )
    with pytest.warns(sc.DataWarning, match="formula's order"):
        sc.fit_nonspatial("b + a ~ 1", table, family=FAMILY, **QUICK)


def test_the_command_takes_a_column_for_each(table, tmp_path, capsys):
    pd.DataFrame(table.drop(columns="geometry")).to_csv(path := tmp_path / "t.csv")
    arguments = ["compare", str(path), "--formula", "a + b ~ x", "--exposure", "x", "--csv"]
    assert (
        main([*arguments, "--expected", "Ea,Eb", "--methods", "nonspatial", "--draws", "50"])
        == 0
    )
    lines = capsys.readouterr().out.splitlines()[1:]
    assert_allclose([float(line.split(",")[2]) for line in lines], [0.3, -0.2], atol=0.08)
