"""inference="laplace": against dense fits and the exact sampler, its warning, and its plumbing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from small_models import small_model
from test_dense_fits import intervals

import spconfound_lit as sc
from spconfound_lit.cli import main
from spconfound_lit.space.graph import grid
from spconfound_lit.studies.approximation import simulate

FORMULA, EXPECTED = "deaths ~ unemployed + owned", sc.Poisson("expected")


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")  # tiny tables, a coarse mesh
@pytest.mark.parametrize(
    "description",
    [
        "nonspatial binomial group smooth",
        "leroux poisson time",
        "leroux negbin censored offset",
        "bym2 poisson offset smooth time",
        "affine poisson offset",
        "matern poisson offset",
        "rsr poisson",
        "matern gaussian weights se group",
        "leroux gaussian weights offset time",
        "bym2 gaussian weights time",
    ],
)
def test_the_posterior_is_nearly_the_dense_one(description):
    """A tenth of an sd moves a quartile by 3% of the mass, which is allowed beyond the noise."""
    model = small_model(description)
    table, _ = model.simulate(np.random.default_rng(1))
    fit = model.fit(table, inference="laplace", draws=2000, chains=1, seed=1)
    draws, weights = model.posterior(table)
    ours = intervals(fit, 0.5, "effect" in draws)
    assert "is poor" not in fit._record.approximation
    error = np.sqrt(0.25 * 0.75 * (1 / 2000 + weights @ weights))
    for end, share in [("lower", 0.25), ("upper", 0.75)]:
        mass = (draws[ours.index] < ours[end]).T @ weights
        assert abs(mass - share).max() < 0.03 + 4 * error, mass


@pytest.mark.parametrize("inference", ["laplace", "mcmc"])
@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
def test_rare_levels_keep_their_coefficients_and_their_prior(inference):
    """With counts this large, the posterior is normal about the mode that Newton's method finds."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"g": np.arange(60) % 12, "y": rng.poisson(3000, 60)})
    options = {"family": sc.Poisson(), "inference": inference, "draws": 500, "seed": 1}
    fit = sc.fit_nonspatial(
        "y ~ factor(g)", table, priors=sc.NonspatialPriors(beta_sd=0.01), **options
    )
    X, y = pd.get_dummies(table["g"], dtype=float).to_numpy()[:, 1:], table["y"].to_numpy()
    Z = np.c_[np.ones(60), (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)]
    z = np.r_[8.0, np.zeros(11)]
    for _ in range(20):
        K = Z.T * np.exp(Z @ z) @ Z + 1e4 * np.eye(12)
        z += np.linalg.solve(K, Z.T @ (y - np.exp(Z @ z)) - 1e4 * z)
    back = np.linalg.lstsq(np.c_[np.ones(60), X], Z)[0]
    found, sd = fit.summary(), np.sqrt(np.diag(back @ np.linalg.solve(K, back.T)))
    assert np.all(abs(found["mean"] - back @ z) < 4 * sd / np.sqrt(found["ess"]))
    assert np.all(abs(found["sd"] / sd - 1) < 0.1)


def test_it_doubts_a_posterior_that_it_cannot_follow():
    """The tight priors of this tiny model leave a long curved ridge toward rho = 1."""
    model = small_model("mgrf poisson")
    table, _ = model.simulate(np.random.default_rng(1))
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(table, inference="laplace", seed=1)
    draws, weights = model.posterior(table)
    mass = (draws["sigma2_z"] < fit.hyperparameters(0.5).loc["sigma2_z", "upper"]) @ weights
    assert "too irregular" in fit._record.approximation or abs(mass - 0.75) < 0.1


@pytest.mark.parametrize("model", [sc.fit_bym2, sc.fit_rsr])
@pytest.mark.slow
def test_real_counts_agree_with_the_exact_sampler(model):
    exact, quick = (
        model(FORMULA, sc.datasets.tokyo(), family=EXPECTED, inference=way, seed=1)
        for way in ("mcmc", "laplace")
    )
    a, b = exact.summary(), quick.summary()
    assert np.all(abs(a["mean"] - b["mean"]) < 0.1 * a["sd"])
    assert np.all(abs(b["sd"] / a["sd"] - 1) < 0.05 + 2 * a["ess"] ** -0.5)
    a, b = exact.risks(), quick.risks()
    assert abs((a["mean"] - b["mean"]) / a["sd"]).mean() < 0.05
    assert (b["sd"] / a["sd"]).mean() == pytest.approx(1, abs=0.02)


def test_a_grid_of_three_thousand_areas_matches_nutpie(outside):
    """The joint mode misses the first slope by 0.3 sd, so this needs the corrected mean."""
    folder = outside / "reference" / "grid55"
    options = {"graph": folder / "edges.csv", "area": "area", "family": sc.Poisson("E")}
    options |= {"priors": sc.LerouxPriors(tau2=(1, 0.01)), "standardize": False, "seed": 1}
    fit = sc.fit_leroux(
        "count ~ x1 + x2 + x3", folder / "data.csv", inference="laplace", **options
    )
    ours, sd = fit.summary().iloc[1:], np.array([0.0112, 0.0086, 0.0074])
    assert np.all(abs(ours["mean"] - [0.3147, -0.2084, 0.0948]) < 0.1 * sd)
    np.testing.assert_allclose(ours["sd"], sd, rtol=0.05 + 2 / 2000**0.5)  # both have noise


@pytest.mark.parametrize(
    ("kind", "size", "warns"),
    [
        ("binary", 2, True),
        ("suppressed", 5, True),
        ("poisson", 20, False),
        ("binary", 40, False),
    ],
)
def test_it_warns_where_it_is_poor(kind, size, warns, tmp_path):
    table, family = simulate({"kind": kind, "size": size}, np.random.default_rng(1))
    options = {"graph": grid(15, 15), "area": "area", "family": family, "seed": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sc.fit_leroux("y ~ x", table, inference="laplace", **options)
    said = [w for w in caught if "inference='mcmc'" in str(w.message)]
    assert [w.category for w in said] == [sc.DataWarning] * warns
    fit.save(tmp_path / "fit.nc")
    text = " ".join(repr(sc.load(tmp_path / "fit.nc")).split())
    assert "Laplace approximation" in text
    assert ("own check FAILED" if warns else "own check passed") in text


def test_it_warns_of_rare_events():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.poisson(0.05 * rng.lognormal(0, 1.5, 900))})
    with pytest.warns(sc.DataWarning, match="Laplace approximation is poor"):
        sc.fit_leroux("y ~ 1", table, rho=0, family=sc.Poisson(), inference="laplace", seed=1)


def test_a_comparison_and_the_command_say_that_they_are_approximate(tmp_path, capsys):
    sc.datasets.tokyo().to_file(tmp_path / "tokyo.gpkg")
    arguments = ["compare", str(tmp_path / "tokyo.gpkg"), "--formula", FORMULA, "--seed", "1"]
    arguments += [
        "--exposure",
        "unemployed",
        "--expected",
        "expected",
        "--inference",
        "laplace",
    ]
    arguments += [
        "--methods",
        "nonspatial,spatial_plus",
        "--out",
        str(tmp_path / "report.html"),
    ]
    assert main(arguments) == 0
    assert "use --inference 'mcmc'" in " ".join(capsys.readouterr().out.split())
    assert "Laplace approximation" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
def test_a_gaussian_fit_at_points_scores_its_rows_as_the_exact_one_does():
    stations = sc.datasets.weather("germany").sample(frac=1, random_state=1)
    exact, quick = (
        sc.fit_matern("temperature ~ elevation", stations, inference=way, draws=200, seed=1)
        for way in ("mcmc", "laplace")
    )
    assert "Laplace" in repr(quick)
    a, b = (np.concatenate(fit._record.stored.scores) for fit in (exact, quick))
    errors = np.sqrt(3 * a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
    assert np.mean(((a.mean(axis=0) - b.mean(axis=0)) / errors) ** 2) < 2


def test_a_gaussian_outcome_on_areas_stays_exact_and_a_wrong_name_is_refused():
    counties = sc.datasets.georgia()
    exact, asked = (
        sc.fit_leroux("log(PctBach) ~ PctPov", counties, inference=way, seed=1)
        for way in ("mcmc", "laplace")
    )
    assert repr(asked) == repr(exact)
    with pytest.raises(sc.InputError, match="Did you mean 'laplace'"):
        sc.fit_leroux("log(PctBach) ~ PctPov", counties, inference="Laplace")


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
def test_a_large_exact_fit_mentions_the_quick_one(capsys):
    table = pd.DataFrame({"y": np.random.default_rng(1).poisson(20, 1024)})
    options = {"family": sc.Poisson(), "draws": 4, "progress": True, "rho": 0}
    assert "inference='laplace'" in repr(sc.fit_leroux("y ~ 1", table, seed=1, **options))
    assert "inference='laplace'" in capsys.readouterr().err
