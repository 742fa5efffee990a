"""The models for points: calibration, invariance, odd sites, prediction and saving."""

import zlib
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import shapely
from calibration import LEVEL, smallest_p_value

import spconfound_lit as sc
from spconfound_lit.design.reading import point_design
from spconfound_lit.engines.gaussian import GaussianPosterior
from spconfound_lit.engines.independence import find_mode
from spconfound_lit.methods.method import Request
from spconfound_lit.methods.mgrf import MGRF, exposure_field, mgrf_model
from spconfound_lit.model.matern_term import Matern
from spconfound_lit.space import mesh as mesh_module
from spconfound_lit.space.mesh import Elements, extent
from spconfound_lit.studies import field_study
from spconfound_lit.studies.head_to_head import simulate

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
unresolved = pytest.mark.filterwarnings("ignore:The mesh (is too coarse|cannot resolve)")
XY = {"coords": ("east", "north")}
SHORT = {"draws": 100, "chains": 1, "seed": 1}
PRIORS = {"beta_sd": 1.0, "sigma2": (4, 1), "log_tau": (-3.5, -2), "log_kappa": (1, 2.5)}
MODELS = {
    "matern": sc.fit_matern,
    "rsr": sc.fit_rsr,
    "plus": lambda *given, **more: sc.fit_spatial_plus(*given, exposure="x", **more),
    "mgrf": lambda *given, **more: sc.fit_mgrf(*given, exposure="x", **more),
}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(100 * rng.random((60, 2)), columns=["east", "north"]) + 500
    wave = np.sin(table["east"] / 20) + np.cos(table["north"] / 25)
    table["x"], table["w"] = wave + rng.normal(0, 0.5, 60), rng.normal(size=60)
    return table.assign(y=table["x"] + wave + rng.normal(0, 0.3, 60))


def calibration_replicate(correlated):
    xy = np.random.default_rng(0).random((16, 2))
    sites = pd.DataFrame(xy, columns=["east", "north"])
    elements = Elements(sc.make_mesh(sites, **XY, max_edge=0.6), extent(xy))
    C, G = (matrix.toarray() for matrix in elements.powers[:2])
    Psi = elements.mesh.projection(xy)

    def field(white, rng):
        tau, kappa = (np.exp(rng.uniform(*PRIORS[name])) for name in ("log_tau", "log_kappa"))
        values = np.linalg.solve(tau * (kappa**2 * C + G), np.sqrt(C) @ white)
        return Psi @ values, extent(xy) * 8**0.5 / kappa, 1 / rng.gamma(4)

    def replicate(rng, seed):
        distance = rng.exponential(np.sqrt(-np.log(1 - 0.8**2)) / -np.log(0.2))
        rho = correlated * rng.choice([-1, 1]) * np.sqrt(1 - np.exp(-(distance**2)))
        first, second = rng.normal(size=(2, len(C)))
        zeta, range_z, nugget = field(first, rng)
        gamma, range_gamma, noise = field(rho * first + np.sqrt(1 - rho**2) * second, rng)
        level, slope, mean = rng.normal(size=3)
        x = rng.normal(mean + zeta, nugget**0.5)
        data = sites.assign(x=x, y=rng.normal(level + slope * x + gamma, noise**0.5))
        priors = (
            sc.MGRFPriors(**PRIORS, rho=(0.8, 0.2)) if correlated else sc.MaternPriors(**PRIORS)
        )
        options = {
            "priors": priors,
            "standardize": False,
            "draws": 80,
            "chains": 1,
            "seed": seed,
        }
        fit = MODELS["mgrf" if correlated else "matern"](
            "y ~ x", data, mesh=elements.mesh, **XY, **options
        )
        truth = {"sigma2": noise, "range_gamma": range_gamma}
        truth |= {"rho": rho, "range_z": range_z, "nugget_z": nugget} if correlated else {}
        pairs = {name: (value, fit._record.hyper[name]) for name, value in truth.items()}
        return pairs | {"slope": (slope, fit._record.beta[..., 1, 0])}

    return replicate


@unresolved
@pytest.mark.filterwarnings("ignore:Part of the posterior")  # the prior reaches the ridge too
@pytest.mark.parametrize("correlated", [False, True], ids=["matern", "mgrf"])
@pytest.mark.slow
def test_calibration(correlated):
    assert smallest_p_value(calibration_replicate(correlated), 60) > LEVEL


@unresolved
def test_calibration_fails_without_a_jacobian(monkeypatch):
    right = Matern.at
    monkeypatch.setattr(Matern, "at", lambda self, h: (*right(self, h)[:2], 0.0))
    assert smallest_p_value(calibration_replicate(False), 40) < LEVEL


def assert_agree(ours, theirs):
    """The same posterior: within Monte Carlo error, since rounding may change the draws."""
    a, b = ours.summary().loc["x"], theirs.summary().loc["x"]
    assert abs(a["mean"] - b["mean"]) < 4 * np.hypot(
        a["sd"] / a["ess"] ** 0.5, b["sd"] / b["ess"] ** 0.5
    )


@pytest.mark.filterwarnings("ignore:Part of the posterior")  # a short chain may visit the ridge
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_row_order_and_units_do_not_matter(name, table):
    options = SHORT | {"draws": 300}
    reference = MODELS[name]("y ~ x", table, **XY, **options)
    metres = table.assign(east=1000 * table["east"], north=1000 * table["north"])
    shuffled = MODELS[name]("y ~ x", metres.sample(frac=1, random_state=1), **XY, **options)
    assert_agree(shuffled, reference)
    assert len(shuffled.mesh.nodes) == len(reference.mesh.nodes)
    degrees = table.assign(
        east=(table["east"] - 550) / 111.32, north=(table["north"] - 550) / 110.57
    )
    on_globe = MODELS[name]("y ~ x", degrees, crs="EPSG:4326", **XY, **options)
    assert_agree(on_globe, reference)
    known = reference.hyperparameters().loc["range_gamma"]
    for fit, unit in [(shuffled, 1000), (on_globe, 1)]:
        found = fit.hyperparameters().loc["range_gamma", "mean"] / unit
        assert abs(found - known["mean"]) < 4 * known["sd"] * (2 / known["ess"]) ** 0.5


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_fit_predicts_the_same(name, table, tmp_path):
    fit = MODELS[name]("y ~ x + center(w)", table.iloc[10:], **XY, **SHORT)
    fit.save(tmp_path / "fit.nc")
    loaded, new = sc.load(tmp_path / "fit.nc"), table.iloc[:10]
    pd.testing.assert_frame_equal(loaded.predict(new), predicted := fit.predict(new))
    assert (abs(predicted["mean"] - new["y"]) < 4 * predicted["sd"]).all()
    assert repr(loaded) == repr(fit)


@pytest.mark.filterwarnings("ignore:Part of the posterior")
def test_predictions_with_standard_errors_follow_the_outcomes_unit(table):
    """This model draws its field again, on the scale of the priors."""
    found = []
    for unit in (1, 1024):
        data = table.assign(y=unit * table["y"], se=unit * 0.25)
        fit = MODELS["mgrf"]("y ~ x", data[10:], family=sc.Gaussian(se="se"), **XY, **SHORT)
        found.append(fit.predict(data[:10], noise=False) / unit)
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_the_released_format_opens(table):
    fit = sc.load(Path(__file__).parent / "formats" / "fit-2-mgrf.nc")
    assert "rho" in fit.hyperparameters().index
    predicted = fit.predict(table.iloc[:5])
    assert (abs(predicted["mean"] - table["y"].iloc[:5]) < 4 * predicted["sd"]).all()


@unresolved
@pytest.mark.parametrize("name", ["matern", "mgrf"])
def test_repeated_sites_and_pure_noise(name, table):
    twice = pd.concat([table, table], ignore_index=True)
    twice[["x", "y"]] = np.random.default_rng(2).normal(size=(120, 2))
    slope = MODELS[name]("y ~ x", twice, **XY, **SHORT).summary().loc["x"]
    plain = sc.fit_nonspatial("y ~ x", twice, seed=1).summary().loc["x"]
    assert abs(slope["mean"] - plain["mean"]) < plain["sd"]


@pytest.mark.parametrize(
    "options",
    [{"combine": "pca"}, *({"combine": "sum", "root": r} for r in ("cholesky", "eigen"))],
)
@pytest.mark.slow
def test_several_exposures_and_the_other_root(options, table):
    with pytest.warns(sc.DataWarning, match="One correlation serves all the exposures"):
        fit = sc.fit_mgrf(
            "y ~ x + w", table.iloc[:30], exposure=["x", "w"], **XY, **SHORT, **options
        )
    # Nothing confounds w, which is pure noise, so the ordinary spatial model has the same slope.
    plain = sc.fit_matern("y ~ x + w", table.iloc[:30], **XY, **SHORT).summary().loc["w"]
    assert abs(fit.summary().loc["w", "mean"] - plain["mean"]) < plain["sd"]


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
def test_the_component_is_in_the_exposures_own_units(table):
    """A file from before format 4 took it after standardising, and must predict as it did."""
    data = table.assign(w=table["x"] + 5 * table["w"] / table["w"].std() * table["x"].std())
    fit = sc.fit_mgrf("y ~ x + w", data, exposure=["x", "w"], combine="pca", **XY, **SHORT)
    columns = data[["x", "w"]].to_numpy()
    component = columns @ np.linalg.eigh(np.cov(columns.T))[1][:, -1]
    z = exposure_field(MGRF.request(fit._record))[2]
    assert abs(np.corrcoef(z, component)[0, 1]) == pytest.approx(1)

    fit._record.settings["options"]["raw"] = False  # as a file of format 2 or 3 is read
    z = exposure_field(MGRF.request(fit._record))[2]
    assert np.corrcoef(z, columns @ (1 / columns.std(axis=0)))[0, 1] == pytest.approx(1)


def awkward_counties(number):
    """Two data sets, of the first twenty in the head-to-head study's world, have a far peak."""
    seed = [1, zlib.crc32(b'{"world": "field, growing"}'), number]
    return simulate("field, growing", np.random.default_rng(seed))


@pytest.mark.filterwarnings("ignore:Part of the posterior")
@pytest.mark.parametrize("number", [5, 13])
def test_the_main_peak_is_found(number):
    """The exact log-likelihood, with no mesh, is higher by 7 near 0.74 than at the far peak."""
    fit = sc.fit_mgrf("y ~ x", awkward_counties(number), exposure="x", **XY, **SHORT)
    assert np.median(fit._record.hyper["rho"]) > 0.5


def test_a_posterior_on_the_ridge_is_warned_of():
    """With no rough hidden cause only the far peak is left. A short chain may not reach it."""
    options = XY | SHORT | {"priors": sc.MGRFPriors(log_kappa=(1, 2.2)), "draws": 1000}
    with pytest.warns(sc.DataWarning, match="a huge slope and a huge field cancel"):
        fit = sc.fit_mgrf("y ~ x", awkward_counties(13), exposure="x", **options)
    assert fit.summary().loc["x", "mean"] > 5


def test_bad_sites_are_refused(table):
    with pytest.raises(sc.InputError, match=r"coordinates are missing.*1 row: 3"):
        sc.fit_matern("y ~ x", table.assign(east=table["east"].drop(3)), **XY)
    with pytest.raises(sc.InputError, match="line"):
        sc.fit_matern("y ~ x", table.assign(north=2 * table["east"]), **XY)
    with pytest.raises(sc.InputError, match="does not cover 60 sites"):
        sc.fit_matern("y ~ x", table, mesh=sc.make_mesh(table + 500, **XY), **XY)


@pytest.mark.parametrize(
    ("nodes", "triangles", "cause"),
    [
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "finite nodes"),
        ([[0, 0], [1, 0], [0, 1]], [[1, 2, 3]], "numbered from zero"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "no area"),
        (np.zeros((20_001, 2)), [[0, 1, 2]], "The limit is 20,000"),
    ],
)
def test_a_bad_mesh_is_refused(nodes, triangles, cause):
    with pytest.raises(sc.InputError, match=cause):
        sc.Mesh(nodes, triangles)


def awkward_sites(kind, rng):
    n = rng.integers(20, 101)
    square = rng.random((n, 2))
    return {
        "random": square,
        "few": square[: rng.integers(3, 7)],
        "lattice with repeats": rng.integers(6, size=(n, 2)).astype(float),
        "strip": square * [1, 10 ** rng.uniform(-4, -1)],
        "circle": np.column_stack([np.cos(7 * square[:, 0]), np.sin(7 * square[:, 0])]),
        "tight clusters": square[rng.integers(4, size=n)] + 10 ** rng.uniform(-9, -2) * square,
        "one far away": np.vstack([square, 10 ** rng.uniform(1, 4, 2)]),
        "large offset": 5e6 + 10 * square,
    }[kind]


@pytest.mark.parametrize(
    ("kind", "sets"),
    [
        ("random", 300),
        ("few", 40),
        ("lattice with repeats", 40),
        ("strip", 20),
        ("circle", 20),
        ("tight clusters", 20),
        ("one far away", 20),
        ("large offset", 40),
    ],
)
def test_every_set_of_sites_gets_a_mesh(kind, sets, monkeypatch):
    """Time is bounded by counting triangulations: far fewer than the cap must be needed."""
    solid = Mock(side_effect=mesh_module._solid_triangles)
    monkeypatch.setattr(mesh_module, "_solid_triangles", solid)
    for seed in range(sets):
        solid.reset_mock()
        sites = awkward_sites(kind, np.random.default_rng(seed))
        mesh = sc.make_mesh(pd.DataFrame(sites), coords=(0, 1), crs="planar")
        assert solid.call_count < 100
        found = mesh.projection(sites) @ mesh.nodes
        np.testing.assert_allclose(found - sites, 0, atol=1e-7 * extent(sites))
        pieces = shapely.polygons(mesh.nodes[mesh.triangles] - sites[0])
        hull = shapely.multipoints(mesh.nodes - sites[0]).convex_hull
        assert shapely.area(pieces).sum() == pytest.approx(hull.area, rel=1e-6)  # no holes


def test_only_max_edge_can_ask_for_too_many_nodes(monkeypatch):
    sites = pd.DataFrame(awkward_sites("tight clusters", np.random.default_rng(1)))
    monkeypatch.setattr(mesh_module, "MOST_NODES", 80)
    options = {"coords": (0, 1), "crs": "planar", "site_nodes": 40}
    assert len(sc.make_mesh(sites, **options).nodes) <= 80
    with pytest.raises(sc.InputError, match="larger max_edge"):
        sc.make_mesh(sites, max_edge=1e-3, **options)


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
def test_web_mercator_gives_the_range_on_the_ground():
    stations = sc.datasets.weather("germany")
    web, formula = stations.to_crs(3857), "temperature ~ elevation"
    web = web.assign(e=web.geometry.x, n=web.geometry.y)
    km = sc.fit_matern(formula, stations, seed=1).hyperparameters().loc["range_gamma"]
    metres = sc.fit_matern(formula, web, coords=("e", "n"), seed=1).hyperparameters()
    error = km["sd"] * (2 / km["ess"]) ** 0.5
    assert metres.loc["range_gamma", "mean"] / 1000 == pytest.approx(km["mean"], abs=4 * error)

    own = sc.make_mesh(web, coords=("e", "n"), crs="planar")  # in the user's coordinates
    fit = sc.fit_matern(formula, web, mesh=own, **SHORT)
    assert np.ptp(fit.mesh.nodes[:, 0]) < 0.75 * np.ptp(own.nodes[:, 0])


def test_rounding_makes_no_false_peak_where_the_correlation_is_nearly_one():
    setting = {"rho": [0.0], "r_z": [0.9], "r_gamma": 0.9}
    table = field_study.simulate(setting, rng := np.random.default_rng(1))
    design = point_design("y ~ z1", table, ("east", "north"), "planar")
    model = mgrf_model(Request(design, ["z1"], None, priors=sc.MGRFPriors()))
    posterior, start = GaussianPosterior(model), model.starts[0]
    top = find_mode(lambda h: posterior.density(h)[0], start)[1]
    far = np.tile(start, (400, 1))
    far[:, 5] = rng.choice([-1, 1], 400) * rng.uniform(
        5.2, 5.6, 400
    )  # the correlation's probit
    heights = np.array([posterior.density(h)[0] for h in far])
    assert heights.max() < top - 100
