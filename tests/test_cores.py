"""A fit gives the same draws on one core as on two."""

import numpy as np
import pytest

import spconfound_lit as sc
from spconfound_lit.engines import mcmc, sampling

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")


@pytest.mark.parametrize("method", ["leroux", "bym2", "affine", "matern", "mgrf"])
@pytest.mark.slow
def test_draws_do_not_depend_on_cores(method, monkeypatch):
    table = sc.datasets.tokyo()
    options = {"family": sc.Poisson(expected="expected")}
    if method in ("matern", "mgrf"):
        centres = table.centroid[:60]
        table = table[:60].assign(east=centres.x, north=centres.y)
        options = {"coords": ("east", "north")}
    options |= {"exposure": "professional"} if method in ("affine", "mgrf") else {}
    monkeypatch.setattr(sampling, "WORTHWHILE", 0)
    monkeypatch.setattr(mcmc, "COSTLY", 0)  # so that the interpolated one is tried
    draws = []
    for count in (1, 2):
        monkeypatch.setattr("joblib.cpu_count", lambda count=count: count)
        fit = getattr(sc, f"fit_{method}")(
            "deaths ~ professional", table, draws=20, chains=3, seed=1, **options
        )
        draws.append(fit.to_arviz().posterior["beta"].to_numpy())
    assert np.array_equal(*draws)
    assert not np.array_equal(draws[0][0], draws[0][1]), (
        "two chains shared their random numbers"
    )
