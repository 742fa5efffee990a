"""Results need little memory, absurd requests are refused, and a quiet fit stays quiet."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tqdm import tqdm

import spconfound_lit as sc
from spconfound_lit.results.arviz import import_arviz
from spconfound_lit.space.graph import grid

pytestmark = pytest.mark.filterwarnings(
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
QUICK = {"draws": 200, "chains": 2, "seed": 1, "inference": "laplace"}
ROOM = "spconfound_lit.results.tables.ROOM"


def people(rows):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(rows, 4)), columns=["x", "z", "east", "north"])
    return table.assign(area=np.arange(rows) % 36, y=rng.poisson(5 + 3 * table["x"]))


def fitted(table, family, points=False):
    if points:
        return sc.fit_matern(
            "y ~ x", table, coords=("east", "north"), crs="planar", family=family, **QUICK
        )
    return sc.fit_leroux(
        "y ~ x + (1|g)",
        table.eval("g = area % 5"),
        graph=grid(6, 6),
        area="area",
        family=family,
        **QUICK,
    )


def bytes_per_row(call, rows):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / rows
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("points", [False, True])
@pytest.mark.parametrize("family", [sc.Gaussian(), sc.Poisson()])
def test_predictions_do_not_hold_every_draw(family, points):
    fit, new = fitted(people(72), family, points), people(3000).eval("g = area % 5")
    assert bytes_per_row(lambda: fit.predict(new, draws=400), 3000) < 8 * 400 / 2


def test_risks_do_not_hold_every_draw():
    fit = sc.fit_nonspatial("y ~ x", people(3000), family=sc.Poisson(), **QUICK)
    assert bytes_per_row(fit.risks, 3000) < 8 * 400 / 2


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("family", [sc.Gaussian(), sc.Poisson()])
def test_blocks_change_no_result(family, monkeypatch):
    fit = fitted(people(50), family)
    results = [lambda: fit.predict(noise=False, draws=200), fit.area_effects, fit.criteria]
    results += [fit.risks] if isinstance(family, sc.Poisson) else []
    whole = [result() for result in results]
    loo = import_arviz().loo(fit.to_arviz(log_likelihood=True), pointwise=True)
    monkeypatch.setattr(ROOM, 6400)
    assert fit.criteria()["pareto_k"] == pytest.approx(float(loo.pareto_k.max()))
    assert_allclose(fit.criteria(), whole.pop(2))
    monkeypatch.setattr(ROOM, 400)
    for result, expected in zip(results[:2] + results[3:], whole, strict=True):
        assert_allclose(result(), expected)


def test_blocks_of_sites_keep_their_own_rows(monkeypatch):
    table = people(60)
    fit = fitted(table, sc.Poisson(), points=True)
    whole, scores = fit.predict(table, noise=False), fit.crps(table)
    monkeypatch.setattr(ROOM, 700)
    error = 4.5 * np.sqrt(2 / 400)
    assert np.all(
        abs(fit.predict(table, noise=False)["mean"] - whole["mean"]) < error * whole["sd"]
    )
    assert np.all(abs(fit.crps(table) - scores) < error * fit.predict(table)["sd"])


def test_absurd_numbers_of_draws_are_refused():
    fit = sc.fit_nonspatial("y ~ x", table := people(500), **QUICK)
    for call in [
        lambda: sc.fit_nonspatial("y ~ x", table, draws=10**12),
        lambda: sc.compare("y ~ x", table, exposure="x", chains=10**12),
        lambda: fit.predict(draws=10**12),
        lambda: fit.simulate(10**12, prior=True),
        lambda: fit.simulate(10**6),
    ]:
        with pytest.raises(sc.InputError, match="is too many"):
            call()


@pytest.mark.parametrize("family", [sc.Gaussian(), sc.Poisson()])
@pytest.mark.slow
def test_a_quiet_comparison_stays_quiet(family, monkeypatch, tmp_path):
    hidden = []

    def spy(**options):
        hidden.append(options.get("disable"))
        return tqdm(**options)

    monkeypatch.setattr("spconfound_lit.engines.sampling.tqdm", spy)
    options = QUICK | {"graph": grid(6, 6), "area": "area", "family": family, "draws": 30}
    comparison = sc.compare("y ~ x + z", people(36), exposure="x", progress=False, **options)
    comparison.to_html(tmp_path / "report.html")
    comparison.bounds(methods="leroux")
    comparison.fits["affine"].prior_sensitivity([0.1])
    for fit in comparison.fits.values():
        fit.criteria()
        fit.predict(draws=10)
    if "spectral" in comparison.fits:
        comparison.fits["spectral"].log_scores([5], [1], draws=10)
    assert len(hidden) > 10
    assert all(hidden)
