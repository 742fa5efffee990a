"""Every way of factorising gives the same fit, whichever scikit-sparse is installed."""

import numpy as np
import pytest
from conftest import assert_mean_matches
from scipy import sparse
from scipy.sparse.linalg import factorized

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
@pytest.mark.slow
def test_fits_agree(name, monkeypatch):
    table, rows = sc.datasets.tokyo().eval("rate = deaths / expected"), []
    for backend in ("numba", "cholmod"):
        monkeypatch.setenv("SPCONFOUND_BACKEND", backend)
        rows.append(FITS[name](table).summary().loc["owned"])
    both, other = rows[0].copy(), rows[1]
    both["ess"] = 1 / (1 / both["ess"] + 1 / other["ess"])
    assert_mean_matches(both, other["mean"], other["sd"], digits=9)


@pytest.mark.parametrize("side", [10, 120])  # CHOLMOD factorises the larger in blocks
def test_factors_agree_and_a_failure_prints_nothing(side, capfd):
    matrix, b = sparse.csc_array(laplacian(grid(side, side, queen=True))), np.arange(side**2.0)
    factors = []
    for cholesky in (Cholesky(matrix, "numba"), Cholesky(matrix, "cholmod")):
        for shift in (-3.0, -matrix.diagonal(), np.nan):
            with pytest.raises(sc.InputError, match="not positive definite"):
                cholesky.factor(shift)
        factors.append(cholesky.factor(0.5))
    ours, theirs = factors
    np.testing.assert_allclose(ours.inverse_diagonal(), theirs.inverse_diagonal())
    assert ours.logdet() == pytest.approx(theirs.logdet())
    assert capfd.readouterr().out == ""

    # The two share their solves and their selected inverse, so SuperLU checks those.
    solve, some = (
        factorized(matrix + 0.5 * sparse.eye_array(len(b))),
        np.arange(0, len(b), side + 1),
    )
    inverse = solve(1.0 * np.equal.outer(np.arange(len(b)), some))
    for factor in factors:
        np.testing.assert_allclose(factor.solve(b), solve(b))
        np.testing.assert_allclose(factor.inverse_diagonal()[some], inverse[some].diagonal())
