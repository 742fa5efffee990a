"""Years at points: predictions against dense kriging, and every method that takes them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import spatial, special

import spconfound_lit as sc

pytestmark = pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
YEARS = [2001, 2002, 2003, 2006, 2008]
OPTIONS = {"coords": ("east", "north"), "crs": "planar", "time": "year", "inference": "laplace"}
OPTIONS |= {"draws": 400, "chains": 1, "seed": 1}


def covariance(first, second, variance, reach, rho):
    d = (
        8**0.5
        / reach
        * spatial.distance.cdist(*(t[["east", "north"]] for t in (first, second)))
    )
    lags = abs(np.subtract.outer(*(t["year"].to_numpy() for t in (first, second))))
    return variance * (d + 1e-9) * special.k1(d + 1e-9) * rho**lags


@pytest.fixture(scope="module")
def table():
    """Sixty monitors, each of which misses a third of the years. The slope is one."""
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.random((60, 3)) * [100, 100, 1], columns=["east", "north", "own"])
    table = sites.merge(pd.Series(YEARS, name="year"), "cross").sample(200, random_state=1)
    table["x"] = rng.normal(3 * table["own"])
    field = np.linalg.cholesky(covariance(table, table, 1, 50, 0.8)) @ rng.normal(size=200)
    return table.assign(y=rng.normal(table["x"] + field, 0.3))


@pytest.fixture(scope="module")
def fit(table):
    mesh = sc.make_mesh(table, coords=("east", "north"), crs="planar", max_edge=9)
    return sc.fit_matern("y ~ x", table, mesh=mesh, **OPTIONS)


@pytest.mark.parametrize("year", [2002, 2004, 2007, 2009, 2012, 2000])
def test_predictions_are_those_of_kriging(fit, table, year):
    """The mesh and the spread of the hyperparameters are allowed a fifth of an sd between them."""
    h = fit.hyperparameters()["mean"]
    shape = h["sigma2_gamma"], h["range_gamma"], h["rho_time"]
    assert abs(shape[2] - 0.8) < 3 * fit.hyperparameters().loc["rho_time", "sd"]
    new = pd.DataFrame(
        np.random.default_rng(2).uniform(15, 85, (30, 2)), columns=["east", "north"]
    )
    new = pd.concat([table[["east", "north"]].head(10), new], ignore_index=True).assign(
        x=1.0, year=year
    )

    def joint(first, second):
        return covariance(first, second, *shape) + 1e4 * (1 + np.outer(first["x"], second["x"]))

    weights = np.linalg.solve(
        joint(table, table) + h["sigma2"] * np.eye(200), cross := joint(table, new)
    )
    sd = np.sqrt(joint(new, new).diagonal() - np.sum(weights * cross, axis=0) + h["sigma2"])
    found = fit.predict(new)
    assert np.sqrt(np.mean(((found["mean"] - table["y"] @ weights) / sd) ** 2)) < 0.2
    assert_allclose(np.mean(found["sd"] / sd), 1, atol=0.1)


def test_a_saved_fit_predicts_and_maps_alike(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, new = sc.load(tmp_path / "fit.nc"), table.head().assign(year=2005)
    assert_frame_equal(loaded.predict(new), fit.predict(new))
    assert fit.area_effects().index.equals(table.index)
    assert_allclose(
        fit.area_effects(centred=True)["mean"].groupby(table["year"]).mean(), 0, atol=1e-9
    )
    assert_allclose(
        fit.predict(noise=False)["mean"], fit.predict(table, noise=False)["mean"], atol=0.1
    )
    first, last = (loaded.plot_field(time=t).collections[0].get_array() for t in (2001, None))
    assert abs(first - last).max() > 1
    assert "2002" in loaded.plot_map("effects", time=2002).figure.axes[-1].get_ylabel()
    with pytest.raises(sc.InputError, match="no rows in 2004"):
        loaded.plot_field(time=2004)
    with pytest.raises(sc.InputError, match="not among the fit's periods"):
        fit.predict(new.assign(year=5))


@pytest.mark.parametrize("unit", ["Y", "M", "D"])
def test_dates_predict_as_numbers_do(table, unit):
    def dated(rows):
        return rows.assign(
            year=(np.datetime64("2001", unit) + rows["year"].to_numpy() - 2001).astype("M8[s]")
        )

    new, options = table.head().assign(year=2010), OPTIONS | {"draws": 20}
    plain, found = (
        sc.fit_matern("y ~ x", f(table), **options).predict(f(new))
        for f in (pd.DataFrame, dated)
    )
    assert_frame_equal(found, plain)


def test_a_panel_of_monitors_is_told_of_time(table):
    with pytest.raises(sc.InputError, match="time='year'"):
        sc.fit_matern("y ~ x", table, coords=("east", "north"), crs="planar")


@pytest.mark.slow
def test_only_the_changes_escape_a_lasting_local_confounder(table, tmp_path):
    confounded = table.assign(y=table["y"] + 3 * table["own"])
    found = sc.compare("y ~ x", confounded, exposure="x", **OPTIONS)
    assert list(found.fits) == ["nonspatial", "matern", "spatial_plus", "fading", "within"]
    rows = found.table()
    assert abs(rows.loc["within", "mean"] - 1) < 3 * rows.loc["within", "sd"]
    assert rows.loc["nonspatial", "lower"] > 1
    for name in ("spatial_plus", "fading"):
        own, again = (
            found.fits[name].predict(*new, noise=False)["mean"] for new in ([], [table])
        )
        assert np.std(own - again) < 0.1
    with pytest.raises(sc.InputError, match="Predict from fit_matern"):
        found.fits["within"].predict(table)
    assert_allclose(found.effect("x", 0.1)["mean"], rows["mean"] / 10)
    found.to_html(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "Not available" not in text
    assert "<dd></dd>" not in text
