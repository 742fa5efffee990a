"""The draws reach ArviZ, of either generation, with their labels."""

import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import spconfound_lit as sc
from spconfound_lit.results.arviz import import_arviz


@pytest.mark.slow
def test_criteria_need_no_home_folder(tmp_path):
    (home := tmp_path / "a file").touch()  # in which not even root can make a folder
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], str(home))
    code = (
        "import spconfound_lit as sc\n"
        "fit = sc.fit_nonspatial('PctPov ~ 1', sc.datasets.georgia(), seed=1)\n"
        "print(round(fit.criteria()['p_dic']))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | places)
    assert int(printed) == 2


def test_arviz_agrees_with_the_summary(counties):
    fit = sc.fit_leroux("PctBach ~ PctPov", counties, seed=1)
    theirs = import_arviz().summary(fit.idata, round_to="none")
    ours = fit.summary().loc["PctPov"]
    assert theirs.loc[
        "beta[PctPov]", ["mean", "sd", "ess_bulk", "r_hat"]
    ].tolist() == pytest.approx(ours[["mean", "sd", "ess", "r_hat"]].tolist(), rel=1e-3)
    assert theirs.loc["rho", "mean"] == pytest.approx(fit.hyperparameters().loc["rho", "mean"])


def test_log_likelihood_is_by_row(counties):
    fit = sc.fit_nonspatial("PctBach ~ PctPov", counties, draws=50, seed=1)
    idata = fit.to_arviz(log_likelihood=True)
    one, slope = idata.posterior["beta"].to_numpy()[1, 7]
    sigma2, row = idata.posterior["sigma2"].to_numpy()[1, 7], counties.loc["13121"]
    squared = (row["PctBach"] - one - slope * row["PctPov"]) ** 2
    value = idata.log_likelihood["y"].sel(chain=1, draw=7, row="13121")
    assert float(value) == pytest.approx(-(np.log(2 * np.pi * sigma2) + squared / sigma2) / 2)


def test_arviz_opens_a_saved_fit(counties, tmp_path):
    fit = sc.fit_nonspatial("PctBach + PctEld ~ PctPov", counties, seed=1)
    fit.save(tmp_path / "fit.nc")
    opened = import_arviz().from_netcdf(tmp_path / "fit.nc")
    slope = opened.posterior["beta"].sel(term="PctPov", outcome="PctEld").mean()
    assert float(slope) == pytest.approx(fit.summary().loc[("PctEld", "PctPov"), "mean"])


@pytest.mark.parametrize("family", ["gaussian", sc.Poisson("expected")])
def test_loo_through_arviz_is_close_to_our_waic(family):
    table = sc.datasets.tokyo().query("expected < 100")
    scores = sc.fit_nonspatial("deaths ~ owned", table, family=family, seed=1).criteria()
    assert scores["loo"] == pytest.approx(scores["waic"], abs=0.5)
    assert 0 < scores["p_loo"] < 10


FITS = {
    "leroux": lambda t, **o: sc.fit_leroux("rate ~ owned", t, **o),
    "outcomes": lambda t, **o: sc.fit_bym2("rate + elderly ~ owned", t, **o),
    "affine": lambda t, **o: sc.fit_affine("rate ~ owned", t, exposure="owned", **o),
    "spectral": lambda t, **o: sc.fit_spectral("rate ~ owned", t, exposure="owned", **o),
    "points": lambda t, **o: sc.fit_matern("rate ~ owned", t, crs="planar", **o),
    "suppressed": lambda t, **o: sc.fit_leroux(
        "hidden ~ owned", t, family=sc.Poisson("expected", censor_below=10), **o
    ),
}


@pytest.mark.filterwarnings("ignore")  # ArviZ's own, and those of short chains
@pytest.mark.parametrize("name", FITS)
@pytest.mark.slow
def test_idata_serves_loo_compare_and_predictive_plots(name):
    az, table = import_arviz(), sc.datasets.tokyo()
    table["rate"] = table["deaths"] / table["expected"]
    table["hidden"] = table["deaths"].where(table["deaths"] >= 10)
    fit = FITS[name](table, draws=300, chains=2, seed=1)
    idata = fit.idata
    assert idata.posterior.sizes["draw"] == 300
    loo, ours = az.loo(idata), fit.criteria()
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert -2 * elpd == pytest.approx(ours["loo"], abs=ours["loo_se"] / 10)
    assert len(az.compare({"one": idata, "same": pickle.loads(pickle.dumps(idata))})) == 2
    (az.plot_ppc if az.__version__ < "1" else az.plot_ppc_dist)(idata)

    # A 90% predictive interval from the row's own effect covers at least about 90% of the rows.
    new, y = idata.posterior_predictive["y"].to_numpy(), idata.observed_data["y"].to_numpy()
    lower, upper = np.quantile(new, [0.05, 0.95], axis=(0, 1))
    assert (
        np.mean(((lower <= y) & (y <= upper))[~np.isnan(y)]) > 0.9 - 3 * (0.09 / len(y)) ** 0.5
    )
    assert np.nanstd(y - new.mean(axis=(0, 1))) < np.nanstd(y)


def test_a_large_fit_says_how_to_ask(counties, monkeypatch):
    monkeypatch.setattr("spconfound_lit.results.fit.MOST_IDATA_ROWS", 100)
    fit = sc.fit_nonspatial("PctBach ~ PctPov", counties, seed=1)
    with pytest.warns(sc.DataWarning, match="over 100 rows") as said:
        assert not hasattr(fit.idata, "log_likelihood")
    asked = eval(re.search(r"fit\.to_arviz\(.*?\)", str(said[0].message))[0])
    assert asked.log_likelihood["y"].shape == (4, 1000, 159)
    assert asked.posterior_predictive["y"].shape == (4, 1000, 159, 1)
