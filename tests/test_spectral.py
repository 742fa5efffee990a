"""The spectral model and Spatial+, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spconfound_lit as sc
from spconfound_lit.space import scales
from spconfound_lit.space.graph import from_pairs, grid, subgraph
from spconfound_lit.space.laplacian import laplacian

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
SQUARE, FORMULA = grid(9, 9), "a + b ~ x + w + z"
SHORT = {"exposure": ["x", "w"], "graph": SQUARE, "draws": 100, "chains": 2, "seed": 1}
SHORT["area"] = range(81)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    x, w, z, u, a, b = rng.normal(size=(6, 81))
    u = np.linalg.solve(laplacian(SQUARE).toarray() + 0.3 * np.eye(81), u)
    columns = {
        "x": 3 * (x + u) + 7,
        "w": w,
        "z": z,
        "a": 5 * (x + 2 * u + z + a),
        "b": u - w + b,
    }
    return pd.DataFrame(columns)


@pytest.fixture(
    scope="module",
    params=[{}, {"joint": False}, {"n_basis": 1}, {"n_fields": 1, "splines": "eigenvalues"}],
    ids=str,
)
def fit(request, table):
    return sc.fit_spectral(FORMULA, table, **SHORT, **request.param)


@pytest.mark.parametrize("model", [sc.fit_spectral, sc.fit_spatial_plus])
@pytest.mark.slow
def test_renumbering_a_grid_leaves_the_answer(table, model):
    order, options = np.random.default_rng(2).permutation(81), SHORT | {"draws": 400}
    first = model(FORMULA, table, **options).summary()
    options["graph"] = subgraph(SQUARE, order).adjacency
    second = model(FORMULA, table.iloc[order].reset_index(drop=True), **options).summary()
    error = np.hypot(*(s["sd"] / s["ess"] ** 0.5 for s in (first, second)))
    assert (abs(first["mean"] - second["mean"]) < 4 * error).all()


def test_a_saved_fit_is_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = sc.load(tmp_path / "fit.nc")
    for name in (
        "summary",
        "hyperparameters",
        "scale_effects",
        "pooled_effects",
        "probabilities",
        "residuals",
    ):
        pd.testing.assert_frame_equal(getattr(again, name)(), getattr(fit, name)())
    assert again.low_rank(1).scales.equals(fit.low_rank(1).scales)
    assert again.plot_scales().shape == (2, 2)


def test_row_scores_follow_from_the_reported_parameters(fit, table):
    """The density of one row given the rest, from a dense covariance in the user's units."""
    data = fit.to_arviz(log_likelihood=True)
    draw = {name: values.to_numpy()[0, 0] for name, values in data.posterior.data_vars.items()}
    L = laplacian(SQUARE).toarray()
    w, Gamma = scales.spectrum(SQUARE)
    from spconfound_lit.methods.spectral import _gamma
    from spconfound_lit.theory.spectral_identification import spline_basis

    gamma, x = _gamma(fit._record)[0], table[["x", "w"]] - table[["x", "w"]].mean()
    axis = w if "over the eigenvalues" in repr(fit) else scales.mid_ranks(w)
    slopes = np.tensordot(spline_basis(axis, len(gamma)), gamma - gamma[-1], 1)
    mean = np.column_stack([np.ones(81), table[["x", "w", "z"]]]) @ draw["beta"]
    mean += Gamma @ np.einsum("ie,ier->ir", Gamma.T @ x, slopes)
    fields = [np.linalg.inv((1 - c) * np.eye(81) + c * L) for c in np.ravel(draw["lambda_c"])]
    parts = (
        [draw["Sigma_spatial"]]
        if len(fields) == 1
        else np.eye(2) * draw["sigma2"] * np.eye(2)[:, None]
    )
    V = sum(map(np.kron, fields, parts)) + np.kron(np.eye(81), np.diag(draw["tau2"]))
    e = (table[["a", "b"]].to_numpy() - mean).ravel()
    whole, rest = (stats.multivariate_normal(cov=V[i:, i:]).logpdf(e[i:]) for i in (0, 2))
    assert data.log_likelihood["y"].to_numpy()[0, 0, 0] == pytest.approx(whole - rest, abs=0.01)


def test_pooling_averages_the_slopes_of_the_maps_own_scales(fit):
    from spconfound_lit.methods.spectral import _gamma
    from spconfound_lit.theory.spectral_identification import spline_basis

    w, gamma = scales.spectrum(SQUARE).values, _gamma(fit._record).mean(axis=0)
    axis = w if "over the eigenvalues" in repr(fit) else scales.mid_ranks(w)
    slopes = np.tensordot(spline_basis(axis, len(gamma)), gamma, 1)[scales.mid_ranks(w) <= 0.3]
    expected = slopes.mean(axis=0).ravel("F")
    assert fit.pooled_effects((0, 0.3))["mean"].tolist() == pytest.approx(expected)
    for which, message in [(0.5, "a pair"), ((0.5, 0.2), "second"), ((0.999, 1), "no scale")]:
        with pytest.raises(sc.InputError, match=message):
            fit.pooled_effects(which)


def test_one_latent_field_ties_the_spatial_effects_together(table):
    fit = sc.fit_spectral(FORMULA, table, n_fields=1, **SHORT)
    Sigma = fit.idata.posterior["Sigma_spatial"].to_numpy()
    assert (np.linalg.matrix_rank(Sigma, rtol=1e-6) == 1).all()
    assert np.isfinite(fit.area_effects(draws=10)["mean"]).all()
    assert fit.correlations()["upper"].item() == pytest.approx(1)
    assert len(fit.log_scores([2], [1], draws=20)) == 1


def test_the_eigenbasis_is_computed_once(table, monkeypatch):
    calls, decompose = [], scales._decompose
    monkeypatch.setattr(scales, "_KEPT", {})
    monkeypatch.setattr(scales, "_decompose", lambda graph: calls.append(1) or decompose(graph))
    sc.fit_spectral("a ~ x + w", table, n_basis=1, **SHORT)
    sc.fit_spatial_plus("b ~ x + w", table, **SHORT | {"graph": grid(9, 9)})
    assert len(calls) == 1


def test_islands_and_gaps(table):
    graph = from_pairs(range(81), *SQUARE.edges[(SQUARE.edges > 2).all(axis=1)].T)
    gappy = table.assign(a=table["a"].mask(table.index == 40)).rename_axis("cell")
    with pytest.warns(sc.DataWarning, match="remaining 80"):
        fit = sc.fit_spectral(FORMULA, gappy, **SHORT | {"graph": graph})
    assert "3 islands" in repr(fit)
    assert len(fit.area_effects(draws=10)) == 160


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 12}, "limit is the 162 observations. Use rank=11"),
        ({"rank": 12, "joint": False}, "limit is the 81 observations"),
        ({"n_basis": 200}, "n_basis=158 or less"),
        ({"n_basis": 60}, "distinct scales"),
        ({"n_basis": 0}, "n_basis must be a whole number"),
        ({"exposure": "xx"}, "not on the right of the formula"),
        ({"exposure": "Intercept"}, "intercept cannot be an exposure"),
        ({"priors": sc.LerouxPriors()}, "must be a SpectralPriors"),
        ({"graph": None}, "needs a map"),
        ({"n_fields": 3}, "more than the 2 outcomes"),
        ({"n_fields": 2, "joint": False}, "more than the 1 outcome"),
        ({"n_fields": 0}, "n_fields must be a whole number"),
        ({"splines": "values"}, "eigenvalues"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.fit_spectral(FORMULA, table, **SHORT | options)


def test_a_large_map_is_refused():
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(130**2, 2)), columns=["y", "x"])
    with pytest.raises(sc.InputError, match=r"limit is 15,000 areas.*fit_leroux"):
        sc.fit_spectral("y ~ x", table, exposure="x", graph=grid(130, 130), area=range(130**2))


def test_spatial_plus_for_counts(table):
    rng = np.random.default_rng(3)
    trend = np.cos(np.pi * (np.arange(81) // 9 + 0.5) / 9)  # an eigenvector
    counts = pd.DataFrame({"x": table["w"] + 2 * trend, "E": 50.0})
    counts["y"] = rng.poisson(50 * np.exp(0.2 * counts["x"] + 0.5 * trend))
    options = SHORT | {"exposure": "x", "family": sc.Poisson("E")}
    fit = sc.fit_spatial_plus("y ~ x", counts, **options)
    row = fit.summary().loc["x"]
    assert abs(row["mean"] - 0.2) < 3 * row["sd"] < 0.15
    assert fit.summary(ratio=True, per="sd").loc["x", "per"] == pytest.approx(counts["x"].std())
    with pytest.raises(sc.InputError, match="does not vary at the scales that are kept"):
        sc.fit_spatial_plus("y ~ x", counts.assign(x=trend), **options)
    with pytest.raises(sc.InputError, match=r"not counts\. Use fit_spatial_plus"):
        sc.fit_spectral("y ~ x", counts, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w": [-1]}, "never negative"),
        ({"w": [np.nan]}, "finite"),
        ({"B2": np.ones((2, 1))}, "shapes"),
        ({"S1": -1}, "positive definite"),
        ({"lambda_u": 1.5}, "lambda_u"),
        ({"lambda_u": 1}, "w = 0"),
    ],
)
def test_bias_refusals(change, message):
    good = {"w": [0, 1], "B1": 1, "B2": 1, "S1": 1, "lambda_u": 0.9, "lambda_x": 0.5}
    with pytest.raises(sc.InputError, match=message):
        sc.spectral_bias(**good | change)
