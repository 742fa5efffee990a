"""A saved fit comes back whole, or with a clear error."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spconfound_lit as sc

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture(scope="module")
def fit(counties):
    named = counties.rename(columns={"PctPov": "poverty/é $"}).set_crs(26917)
    return sc.fit_leroux("PctBach ~ `poverty/é $`", named, seed=1)


def assert_same_fit(ours, theirs):
    assert repr(ours) == repr(theirs)
    for table in ("summary", "hyperparameters", "residuals"):
        pd.testing.assert_frame_equal(getattr(ours, table)(), getattr(theirs, table)())


def test_round_trip(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sc.load(tmp_path / "fit.nc")
    assert_same_fit(loaded, fit)
    pd.testing.assert_frame_equal(loaded.area_effects(draws=20), fit.area_effects(draws=20))
    pd.testing.assert_frame_equal(loaded.autocorrelation(), fit.autocorrelation())
    colours = (f.plot_map().collections[0].get_facecolor() for f in (loaded, fit))
    np.testing.assert_array_equal(*colours)


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (sc.fit_nonspatial, "PctBach + PctEld ~ 1", {}),
        (sc.fit_leroux, "PctBach ~ PctPov", {"rho": 0}),
    ],
)
def test_round_trip_without_a_map(counties, tmp_path, model, formula, options):
    table = pd.DataFrame(counties.drop(columns="geometry")).reset_index(drop=True)
    fit = model(formula, table, draws=50, **options)
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(sc.load(tmp_path / "fit.nc"), fit)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("fit-*.nc")), ids=lambda path: path.name)
def test_released_formats_still_open(path):
    fit, saved = sc.load(path), pd.read_csv(path.with_suffix(".csv"))
    table = pd.concat([fit.summary(), fit.hyperparameters()])
    np.testing.assert_allclose(table[["mean", "sd"]], saved[["mean", "sd"]])
    assert (fit.plot_map() if fit.has_posterior else fit.plot()).collections
    if fit.has_posterior:
        assert fit.area_effects().notna().all(axis=None)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("fit-*.nc")), ids=lambda path: path.name)
def test_an_opened_file_can_be_saved_again(path, tmp_path):
    (fit := sc.load(path)).save(tmp_path / "again.nc")
    again = sc.load(tmp_path / "again.nc")
    assert repr(again) == repr(fit)
    assert again._record.settings == fit._record.settings
    if fit.has_posterior:
        pd.testing.assert_frame_equal(again.simulate(8), fit.simulate(8))


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("fit-*.new.csv")), ids=lambda path: path.name
)
def test_released_formats_still_predict(path):
    rows = pd.read_csv(path, dtype={"fips": str})
    if "day" in rows:
        rows["day"] = pd.to_datetime(rows["day"])
    fit = sc.load(FORMATS / path.name.replace(".new.csv", ".nc"))
    np.testing.assert_allclose(fit.predict(rows, noise=False)["mean"], rows["mean"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:A flat prior")
@pytest.mark.parametrize("version", [4, 6])
def test_a_file_keeps_its_terms_and_its_options(version):
    fit = sc.load(FORMATS / f"fit-{version}-groups.nc")
    assert fit.group_effects("a:b").index.tolist() == [f"{a}:{b}" for a in "uv" for b in "123"]
    assert str(fit.group_effects("day").index[0]).startswith("2020-01-01")
    low, high = fit.smooth(at=[2.5, 3.5])["mean"]
    assert fit.contrast("x", 2.5, 3.5)["mean"].item() == pytest.approx(high - low)
    assert "rho = 0.5" in fit._rebuild(fit._record).priors
    assert np.isfinite(fit.simulate(4, prior=True)).all(axis=None)


def test_a_file_keeps_its_slopes_its_spillover_and_its_linear_model():
    fit, saved = (
        sc.load(FORMATS / "fit-6-slopes.nc"),
        pd.read_csv(FORMATS / "fit-6-slopes.effects.csv"),
    )
    found = pd.concat([fit.effect("x", 0.1, split=True, robust=True), fit.slopes("varying(x)")])
    np.testing.assert_allclose(found[["mean", "sd"]], saved[["mean", "sd"]], rtol=1e-6)


def test_an_earlier_fit_keeps_what_its_method_meant_then():
    within = sc.load(FORMATS / "fit-4-within.nc")
    assert "id (16 fixed levels), year (2 fixed levels)" in repr(within)
    assert sc.load(FORMATS / "fit-2-mgrf.nc")._record.settings["options"]["raw"] is False


def test_a_field_that_is_drawn_again_allows_for_standard_errors():
    """The sites are nodes, so there it must agree with the effects that the sampler kept."""
    fit = sc.load(FORMATS / "fit-4-sites.nc")
    design = fit._record.design
    sites = design.source.columns.assign(
        east=design.sites.xy[:, 0], north=design.sites.xy[:, 1]
    )
    kept, again = fit.predict(noise=False), fit.predict(sites, noise=False)
    error = np.sqrt(2 / 100)  # of the difference of two means of 100 draws, in sds
    assert np.all(abs(again["mean"] - kept["mean"]) < 4.5 * error * kept["sd"])
    assert abs(np.log(again["sd"] / kept["sd"]).mean()) < 2 * error


@pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
def test_a_hyperparameter_called_beta_leaves_the_coefficients_alone(counties, tmp_path):
    options = {"exposure": "PctPov", "model": "parametric", "draws": 20, "chains": 1}
    fit = sc.fit_ecar("PctBach ~ PctPov", counties, seed=1, **options)
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(sc.load(tmp_path / "fit.nc"), fit)
    assert "term" in fit.to_arviz().posterior["beta"].dims
    with pytest.raises(sc.InputError, match="without its coefficients"):
        sc.load(FORMATS / "lost-4-ecar.nc")


def test_damage_is_reported_or_harmless(tmp_path):
    original = FORMATS / "fit-1-leroux.nc"
    whole, expected, refused = original.read_bytes(), sc.load(original).summary(), 0
    rng, path = np.random.default_rng(1), tmp_path / "fit.nc"
    for position in rng.integers(len(whole), size=200):
        spoilt = bytearray(whole)
        spoilt[position] ^= 0xFF
        path.write_bytes(spoilt)
        try:
            assert sc.load(path).summary().equals(expected)
        except sc.InputError:
            refused += 1
    assert refused
    for contents in (b"", b"id,x\n1,2\n", whole[: len(whole) // 2]):
        path.write_bytes(contents)
        with pytest.raises(sc.InputError, match="damaged"):
            sc.load(path)


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    (path := tmp_path / "fit.nc").write_text("precious")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]
