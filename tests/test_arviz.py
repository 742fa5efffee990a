"""The draws reach ArviZ, of either generation, with their labels."""

import numpy as np
import pytest

import spconfound_lit as sc
from spconfound_lit.results.arviz import import_arviz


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
