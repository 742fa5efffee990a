"""Under default settings a method gives the right effect, whatever else the formula holds."""

from inspect import signature

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import ndimage, special, stats

import spconfound_lit as sc
from spconfound_lit.space.graph import grid
from spconfound_lit.space.scales import spectrum

pytestmark = pytest.mark.filterwarnings(  # the chains are short, and some exposures are curved
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
SIDE, N = 12, 144
NORTH, EAST = np.divmod(np.arange(N), SIDE)
STATE = NORTH // 3 * 4 + EAST // 3
BROAD = np.cos(np.pi * (NORTH + 0.5) / SIDE) + np.cos(np.pi * (EAST + 0.5) / SIDE)
PLACES = {
    "areas": {"graph": grid(SIDE, SIDE), "area": "id"},
    "points": {"coords": ("east", "north"), "crs": "planar"},
}
SHORT = {"draws": 200, "chains": 1, "seed": 1, "progress": False, "inference": "laplace"}


def table_of(**columns):
    return pd.DataFrame(
        {"id": range(N), "east": EAST, "north": NORTH, "state": STATE, "n": 200} | columns
    )


def field(rng):
    values = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 2).ravel()
    return (values - values.mean()) / values.std()


def fit(method, place, formula, table, **options):
    options = SHORT | PLACES[place] | options
    if method == "sweep":
        return sc.sweep(formula, table, exposure="x", keep=[0.7], **options).fits[0.7]
    function = getattr(sc, f"fit_{method}")
    if "exposure" in signature(function).parameters:
        options = {"exposure": "x"} | options
    return function(formula, table, **options)


def error_in_sds(found, start, end, truth):
    change = found.contrast("x", start, end).iloc[0]
    return (change["mean"] - truth) / change["sd"]


def unconfounded(terms, rng):
    """The exposure, a covariate, the predictor, and its change as x goes from 0 to 1."""
    x, z = field(rng) + 0.5 * rng.normal(size=N), field(rng) + 0.5 * rng.normal(size=N)
    if terms == "x + (1|state)":  # the state sets nearly all of the exposure
        x = rng.normal(size=16)[STATE] + 0.1 * rng.normal(size=N)
    rest, change = {
        "x + (1|state)": (0.3 * rng.normal(size=16)[STATE], 0),
        "x + s(z, k=5)": (0.5 * np.cos(z), 0),
        "x + I(x**2)": (-0.2 * x**2, -0.2),
        "x * z": (0.3 * x * z, 0.3 * z.mean()),
        "s(x, k=5)": (0.5 * np.cos(x), 0.5 * (np.cos(1) - 1)),
    }[terms]
    return x, z, 0.8 * x + rest + 0.1 * field(rng), 0.8 + change


FAMILIES = {
    "gaussian": lambda eta, rng: rng.normal(eta, 0.2),
    sc.Poisson("n"): lambda eta, rng: rng.poisson(200 * np.exp(eta)),
    sc.Binomial("n"): lambda eta, rng: rng.binomial(200, special.expit(eta)),
}
ADJUSTING = [
    *((method, place) for method in ("spatial_plus", "fading", "sweep") for place in PLACES),
    ("ecar", "areas"),
]


@pytest.mark.parametrize(("method", "place"), ADJUSTING)
@pytest.mark.slow
def test_with_no_confounding_the_interval_holds_the_truth(method, place):
    rng, errors = np.random.default_rng(1), {}
    for terms in ["x + (1|state)", "x + s(z, k=5)", "x + I(x**2)", "x * z", "s(x, k=5)"]:
        for family, draw in FAMILIES.items():
            x, z, eta, truth = unconfounded(terms, rng)
            table = table_of(x=x, z=z, y=draw(eta, rng))
            found = fit(method, place, f"y ~ {terms}", table, family=family)
            errors[terms, family] = abs(error_in_sds(found, 0, 1, truth))
    assert max(errors.values()) < stats.norm.isf(0.0005 / len(errors)), errors
    assert sum(e > 1.96 for e in errors.values()) <= stats.binom.isf(0.001, len(errors), 0.05)


@pytest.mark.parametrize(("method", "place"), ADJUSTING)
@pytest.mark.parametrize("terms", ["s(x, k=5)", "x + I(x**2)", "x * z"])
@pytest.mark.slow
def test_all_that_is_made_from_the_exposure_is_adjusted(method, place, terms):
    """The exposure has no effect. A regional confounder follows its square, or its product."""
    rng = np.random.default_rng(1)
    x, z = BROAD + 0.2 * rng.normal(size=(2, N))
    table = table_of(x=x + 10, z=z + 3, y=BROAD**2 + rng.normal(size=N))
    errors = []
    for name in ("nonspatial", method):
        found = fit(name, place, f"y ~ {terms}", table)
        # The middle of a centred curve, or the last coefficient, measures the bend alone.
        bend = (found.smooth(at=[10]) if "s(" in terms else found.summary()).iloc[-1]
        errors.append(abs(bend["mean"] / bend["sd"]))
    assert errors[1] < 3.3 < errors[0]


@pytest.mark.parametrize("method", ["spectral", "dsr"])
def test_a_power_is_one_more_exposure(method):
    rng = np.random.default_rng(1)
    table = table_of(x=BROAD + 0.2 * rng.normal(size=N), y=BROAD**2 + rng.normal(size=N))
    named, both = (
        fit(method, "areas", "y ~ x + I(x**2)", table, exposure=exposure).summary()
        for exposure in ("x", ["x", "I(x ** 2)"])
    )
    pd.testing.assert_frame_equal(named, both)


@pytest.mark.parametrize("terms", ["s(x)", "x + I(x**2)", "x * z"])
@pytest.mark.parametrize(
    ("method", "place", "options"),
    [
        ("affine", "areas", {}),
        ("mgrf", "points", {}),
        ("ecar", "areas", {"model": "parametric"}),
    ],
)
def test_a_method_for_one_slope_refuses_more(method, place, options, terms):
    table = table_of(
        **dict(zip("xyz", np.random.default_rng(1).normal(size=(3, N)), strict=True))
    )
    with pytest.raises(sc.InputError, match=r"fit_fading\(\.\.\., exposure='x'\)"):
        fit(method, place, f"y ~ {terms}", table, **options)


def with_covariate(rng):
    x, z = field(rng) + rng.normal(size=(2, N))
    return table_of(x=x, z=z, y=0.3 * x + 0.5 * field(rng) + 0.5 * rng.normal(size=N))


EVERY = [
    *(
        (m, "areas")
        for m in ("nonspatial", "leroux", "bym2", "rsr", "affine", "spectral", "dsr")
    ),
    *((m, "points") for m in ("matern", "rsr", "mgrf")),
    *ADJUSTING,
]


@pytest.mark.parametrize(("method", "place"), EVERY)
@pytest.mark.slow
def test_a_multiple_of_a_covariate_changes_nothing_else(method, place):
    table = with_covariate(np.random.default_rng(1))
    plain, strong = (
        fit(method, place, "y ~ x + z", table.assign(y=table["y"] + b * table["z"]), draws=600)
        .summary()
        .loc["x"]
        for b in (0, 1000)
    )
    error = 4 * plain["sd"] * np.sqrt(2 / np.nan_to_num(plain["ess"], nan=1e6))
    assert strong["mean"] == pytest.approx(plain["mean"], abs=error)
    assert strong["sd"] == pytest.approx(plain["sd"], abs=error)


@pytest.mark.parametrize(
    ("method", "place", "priors", "formula"),
    [
        ("leroux", "areas", sc.LerouxPriors, "y ~ x + z"),
        ("matern", "points", sc.MaternPriors, "y ~ x + z"),
        ("affine", "areas", sc.AffinePriors, "y ~ x + z"),
        ("nonspatial", "areas", sc.NonspatialPriors, "y + w ~ x + z"),
        ("bym2", "areas", sc.BYM2Priors, "y + w ~ x + z"),
        ("spectral", "areas", sc.SpectralPriors, "y + w ~ x + z"),
    ],
)
def test_a_prior_mean_is_a_standardised_coefficient(method, place, priors, formula):
    table = with_covariate(rng := np.random.default_rng(1))
    table = table.assign(y=table["y"] + 3 * table["x"], w=rng.normal(size=N))
    tight = priors(beta_mean={"z": 0.2}, beta_sd={"z": 1e-5})
    means = (
        fit(method, place, formula, table, priors=tight).summary().query("term == 'z'")["mean"]
    )
    expected = 0.2 * table[["y", "w"]].std()[: len(means)] / table["z"].std()
    np.testing.assert_allclose(means, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("method", "place", "name"),
    [
        ("nonspatial", "areas", "sigma2"),
        ("leroux", "areas", "tau2"),
        ("leroux", "areas", "sigma2"),
        ("bym2", "areas", "sigma2"),
        ("matern", "points", "sigma2"),
    ],
)
def test_known_errors_may_be_all_the_noise(method, place, name):
    """Half of the rows are so precise that any invented variance would show."""
    rng = np.random.default_rng(1)
    x, se = rng.normal(size=N), rng.choice([0.01, 3], N)
    table = table_of(x=x, se=se, y=rng.normal(0.5 * x, se))
    found = fit(method, place, "y ~ x", table, family=sc.Gaussian(se="se"))
    assert found.hyperparameters().loc[name, "mean"] < 0.01**2

    table["y"] += rng.normal(0, 0.5, N)
    if method == "nonspatial":  # and extra variance that is there is found
        row = fit(method, place, "y ~ x", table, family=sc.Gaussian(se="se")).hyperparameters()
        assert abs(row.loc[name, "mean"] - 0.25) < 4 * row.loc[name, "sd"]


def test_spatial_plus_predicts_with_the_exposure_whole():
    rng = np.random.default_rng(1)
    x = BROAD + 0.3 * rng.normal(size=N)
    table = table_of(
        x=x, y=x + 2 * BROAD + 0.1 * rng.normal(size=N), w=rng.normal(x - BROAD, 0.1)
    )
    for formula in ("y ~ x", "y + w ~ x", "y ~ x + (1|state)"):
        found = fit("spatial_plus", "areas", formula, table)
        effects = found.area_effects()["mean"].to_numpy()[:N]
        assert np.std(effects - 2 * BROAD) < 0.2
        assert found.residuals()["y"].abs().mean() < 0.2


def test_spatial_plus_on_a_panel_with_holes():
    """Each year has its own regional confounder, which the kept scales lack."""
    rng, years = np.random.default_rng(1), []
    coarse = spectrum(PLACES["areas"]["graph"]).vectors[:, :12]
    for year in range(2010, 2014):
        hidden = coarse @ rng.normal(0, 4, 12)
        x, y = hidden + 0.3 * rng.normal(size=(2, N))
        years.append(table_of(year=year, x=x, y=y))
    table = pd.concat(years, ignore_index=True).sample(frac=0.6, random_state=rng)
    slope = fit("spatial_plus", "areas", "y ~ x", table, time="year").summary().loc["x"]
    assert abs(slope["mean"]) < 3.3 * slope["sd"]


def test_spatial_plus_takes_covariates_whose_fine_parts_repeat():
    table = with_covariate(np.random.default_rng(1)).assign(half=lambda t: t["z"] > 0)
    found = [
        fit("spatial_plus", "areas", formula, table).summary().loc["x"]
        for formula in ("y ~ x + factor(half)", "y ~ 0 + x + factor(half)")
    ]
    assert found[1]["mean"] == pytest.approx(found[0]["mean"], abs=found[0]["sd"] / 2)
    with pytest.raises(sc.InputError, match="except as the other terms do"):
        fit("spatial_plus", "areas", "y ~ x + z", table.assign(z=table["x"] + BROAD))


def test_ids_that_contradict_a_join_refuse_it():
    codes = [f"{1 + 2 * i:03}" for i in range(N)]
    outlines = gpd.GeoDataFrame(
        {"GEOID": [f"48{code}" for code in codes], "COUNTYFP": codes},
        geometry=shapely.box(EAST, NORTH, EAST + 1, NORTH + 1),
    )
    table = with_covariate(np.random.default_rng(1)).assign(GEOID=outlines["GEOID"])
    assert fit("leroux", "areas", "y ~ x", table, graph=outlines)
    with pytest.raises(sc.InputError, match="Pass area='GEOID'"):
        fit("leroux", "areas", "y ~ x", table.assign(id=N - 1 - table["id"]), graph=outlines)
    table["GEOID"] = "13" + outlines["COUNTYFP"]  # the counties of another state
    with pytest.raises(sc.InputError, match="cannot be found on the map"):
        fit("leroux", "areas", "y ~ x", table, graph=outlines, area="GEOID")


def test_a_count_that_looks_like_a_code_can_be_vouched_for():
    table = table_of(y=np.r_[88, 88, np.random.default_rng(1).poisson(2, N - 2)])
    with pytest.raises(sc.InputError, match="may be a code") as refusal:
        fit("nonspatial", "areas", "y ~ 1", table, family=sc.Poisson())
    exec(str(refusal.value).rpartition("say so: ")[2], {"table": table})
    found = fit("nonspatial", "areas", "y ~ 1", table, family=sc.Poisson()).summary().iloc[0]
    assert found["mean"] == pytest.approx(np.log(table["y"].mean()), abs=found["sd"])


def test_renumbered_rows_are_not_predicted_in_other_areas():
    table = with_covariate(np.random.default_rng(1))
    found = fit("leroux", "areas", "y ~ x", table, area=range(N))
    right = found.predict(noise=False)["mean"]
    for rows in (table, table[:1], table[::-1], table[["x"]].rename_axis("row")):
        np.testing.assert_allclose(found.predict(rows, noise=False)["mean"], right[rows.index])
    assert len(found.predict(table.assign(x=0))) == N
    with pytest.raises(sc.InputError, match="only by their row numbers"):
        found.predict(table.sort_values("x", ignore_index=True))


def test_the_mgrf_mesh_has_a_node_at_every_site(monkeypatch):
    def stop(model, field, z):
        raise sc.InputError(
            f"{np.mean(field.loading.max(axis=1).toarray() > 0.8):.2f} have one"
        )

    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((10_001, 5)), columns=["east", "north", "x", "z", "y"])
    options = {"exposure": "x", **PLACES["points"]}
    with pytest.raises(sc.InputError, match=r"at most 10,000 sites.*fit_fading"):
        sc.fit_mgrf("y ~ x", table, **options)
    with pytest.raises(sc.InputError, match=r"fit_fading\(\.\.\., exposure=\['x', 'z'\]\)"):
        sc.fit_mgrf("y ~ x + z", table[:100], **options | {"exposure": ["x", "z"]})
    towns = table[:300].assign(east=lambda t: t["east"] / 80 + t.index % 3 // 2)
    towns = towns.assign(north=lambda t: t["north"] / 80 + t.index % 3 % 2)
    with pytest.raises(sc.InputError, match="too close"):
        sc.fit_mgrf("y ~ x", towns, **options)

    monkeypatch.setattr("spconfound_lit.methods.mgrf._starts", stop)
    for function in (sc.fit_mgrf, lambda *a, **k: sc.compare(*a, methods="mgrf", **k)):
        with pytest.raises(sc.InputError, match=r"1\.00 have one"):
            function("y ~ x", table[:3000], **options)
