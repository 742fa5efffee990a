"""Every way of factorising gives the same fit, whichever scikit-sparse is installed."""

import numpy as np
import pytest
from conftest import assert_mean_matches
from scipy import sparse

import spconfound_lit as sc
from spconfound_lit.linalg.cholesky import Cholesky
from spconfound_lit.space.graph import grid
from spconfound_lit.space.laplacian import laplacian

pytest.importorskip("sksparse")
FITS = {
    "leroux": lambda t: sc.fit_leroux("rate ~ owned", t, draws=250, seed=1),
    "bym2": lambda t: sc.fit_bym2("rate ~ owned", t, draws=250, seed=1),
    "counts": lambda t: sc.fit_leroux(
        "deaths ~ owned", t, family=sc.Poisson("expected"), draws=250, seed=1
    ),
    "points": lambda t: sc.fit_matern("rate ~ owned", t[:100], crs="planar", draws=250, seed=1),
}


@pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore:The mesh", "ignore:The residuals"
)
@pytest.mark.parametrize("name", FITS)
def test_fits_agree(name, monkeypatch):
    table, rows = sc.datasets.tokyo().eval("rate = deaths / expected"), []
    for backend in ("numba", "cholmod", "qdldl"):
        monkeypatch.setenv("SPCONFOUND_BACKEND", backend)
        rows.append(FITS[name](table).summary().loc["owned"])
    for other in rows[1:]:
        both = rows[0].copy()
        both["ess"] = 1 / (1 / both["ess"] + 1 / other["ess"])
        assert_mean_matches(both, other["mean"], other["sd"], digits=9)


@pytest.mark.parametrize("side", [10, 120])  # CHOLMOD factorises the larger in blocks
@pytest.mark.parametrize("backend", ["cholmod", "numba"])
def test_factors_agree_and_a_failure_prints_nothing(side, backend, capfd):
    matrix, b = sparse.csc_array(laplacian(grid(side, side, queen=True))), np.arange(side**2.0)
    ours, theirs = Cholesky(matrix, backend), Cholesky(matrix, "qdldl").factor(0.5)
    for shift in (-3.0, -matrix.diagonal()):
        with pytest.raises(sc.InputError, match="not positive definite"):
            ours.factor(shift)
    ours.factor(0.5)
    np.testing.assert_allclose(ours.inverse_diagonal(), theirs.inverse_diagonal())
    np.testing.assert_allclose(ours.solve(b), theirs.solve(b))
    assert ours.logdet() == pytest.approx(theirs.logdet())
    assert capfd.readouterr().out == ""
