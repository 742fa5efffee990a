"""Tables and maps as people really bring them."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spconfound_lit as sc

FORMULA = "PctBach ~ PctPov + PctRural"


@pytest.fixture(scope="module")
def reference(counties):
    return sc.fit_leroux(FORMULA, counties, seed=1)


@pytest.fixture
def table(counties):
    return pd.DataFrame(counties.drop(columns="geometry")).reset_index()


def map_as(kind, counties, folder):
    import libpysal

    weights = libpysal.graph.Graph.build_contiguity(counties, rook=False)
    pairs = weights.adjacency.reset_index()[["focal", "neighbor"]]
    if kind in ("shp", "gpkg"):
        counties.reset_index().set_crs(26917).to_file(folder / f"map.{kind}")
    elif kind == "csv":
        pairs.to_csv(folder / "map.csv", index=False)
    elif kind == "gal":
        weights.to_gal(folder / "map.gal")
    self_pairs = pd.DataFrame({"focal": counties.index, "neighbor": counties.index})
    return {
        "libpysal": weights,
        "W": weights.to_W(),
        "row-standardised": weights.transform("r"),
        "sparse": weights.sparse,
        "dense": weights.sparse.toarray(),
        "pairs once": pairs[pairs["focal"] < pairs["neighbor"]],
        "self-pairs": pd.concat([pairs, self_pairs]),
    }.get(kind, folder / f"map.{kind}")


@pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")
@pytest.mark.parametrize(
    "kind",
    [
        *("libpysal", "W", "row-standardised", "sparse", "dense", "pairs once", "self-pairs"),
        *("shp", "gpkg", "csv", "gal"),
    ],
)
def test_every_form_of_the_map_gives_the_same_fit(kind, counties, table, reference, tmp_path):
    area = range(len(table)) if kind in ("sparse", "dense") else "fips"
    fit = sc.fit_leroux(
        FORMULA, table, graph=map_as(kind, counties, tmp_path), area=area, seed=1
    )
    pd.testing.assert_frame_equal(fit.summary(), reference.summary())


def test_areas_without_data_get_wider_predictions(counties, table, reference):
    table.loc[0, "PctBach"], table.loc[1, "PctPov"] = np.nan, np.nan
    with pytest.warns(sc.DataWarning, match=r"1 row with a missing covariate \(PctPov: 1\)"):
        fit = sc.fit_leroux(FORMULA, table.drop(2), graph=counties, area="fips", seed=1)
    assert "159 areas" in repr(fit)
    assert "156 used" in repr(fit)
    assert "1 row with no outcome" in repr(fit)
    ids = table["fips"][:3]
    sd, before = (f.area_effects(centred=True).loc[ids, "sd"] for f in (fit, reference))
    assert sd.mean() > before.mean()


def test_islands_and_components(counties):
    scattered = counties.copy()
    moved = (scattered["Latitude"] > 34) | (scattered.index == "13001")
    scattered.loc[moved, "geometry"] = scattered[moved].translate(1e6, 0)
    fit = sc.fit_leroux(FORMULA, scattered, seed=1)
    assert "3 components, 1 island" in repr(fit)
    assert np.isfinite(fit.area_effects(draws=50)).all(axis=None)


def test_a_polygon_that_crosses_itself_is_repaired(counties):
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    shapes = type(counties.geometry)(
        [bow_tie, shapely.box(1, 0, 2, 1), shapely.box(5, 0, 6, 1)]
    )
    assert sc.as_graph(shapes).edges.tolist() == [[0, 1]]


def test_a_table_with_polygons_is_drawn_when_neighbours_come_from_elsewhere(counties, tmp_path):
    fit = sc.fit_nonspatial(
        FORMULA, counties[::-1], graph=map_as("pairs once", counties, tmp_path)
    )
    assert len(fit.plot_map().collections[0].get_paths()) >= 159


def test_the_users_table_is_not_changed(counties):
    before = counties.copy(deep=True)
    sc.fit_nonspatial(FORMULA, counties).plot_map()
    assert counties.equals(before)


@pytest.mark.parametrize("dtype", ["Float64", "float32", object])
def test_other_numeric_types(table, dtype):
    expected = sc.fit_nonspatial(FORMULA, table, seed=1).summary()["mean"]
    converted = table.astype({"PctPov": dtype, "PctBach": dtype})
    np.testing.assert_allclose(
        sc.fit_nonspatial(FORMULA, converted, seed=1).summary()["mean"], expected, 1e-5
    )


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_types_become_contrasts(table, dtype):
    table["part"] = pd.Series(np.where(table["Latitude"] > 33, "north", "south")).astype(dtype)
    assert list(sc.fit_nonspatial("PctBach ~ part", table).summary().index) == [
        "Intercept",
        "part[T.south]",
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("PctBach ~ PctPoverty", "no column 'PctPoverty'. Did you mean 'PctPov'"),
        ("PctBach ~ log(PctPoverty)", "Did you mean 'PctPov'"),
        ("PctBach ~ PctPov + seven", "'seven': constant"),
        ("PctBach ~ PctPov + state", "'state': constant"),
        ("seven ~ PctPov", "'seven': constant"),
        ("PctBach ~ PctPov + PctEld + I(PctPov - PctEld)", "'PctPov', 'PctEld', .* collinear"),
        ("PctBach + I(2 * PctBach) ~ PctPov", "collinear"),
        ("PctBach ~ PctBach", "collinear"),
        ("PctBach ~ log(100 - PctRural)", r"Infinite .* 'log\(100 - PctRural\)'"),
        ("PctBach ~ endless", "Infinite .* 'endless', in 1 row: 0"),
        ("PctBach ~ PctPov + C(fips)", "160 terms .* only 159 usable rows"),
        ("PctBach ~ fips", "stored as text"),
        ("state ~ PctPov", "must be one column of numbers"),
        ("PctBach ~ day", "'day' holds datetime"),
        ("PctBach ~ nothing", "Every row has a missing covariate"),
        ("nothing ~ PctPov", "No row has"),
        ("PctBach", "needs one ~"),
        ("PctBach ~ PctPov + (1 | fips)", "formula"),
        ("PctBach ~ PctPov +", "Cannot read the formula"),
        ("PctBach ~ sqroot(PctPov)", "sqroot"),
    ],
)
def test_bad_formulas_are_named(table, formula, message):
    table = table.assign(
        seven=7.0, state="GA", nothing=np.nan, endless=1 / table.index.to_series()
    )
    table["day"] = pd.date_range("2020-01-01", periods=len(table))
    with pytest.raises(sc.InputError, match=message):
        sc.fit_nonspatial(formula, table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area": "FIPS"}, "Did you mean 'fips'"),
        ({"graph": None}, "needs a map"),
        ({"graph": "nowhere.shp"}, "no file at"),
        ({"graph": 1 - np.eye(5), "area": range(159)}, "5 areas, so .* as 159 rows"),
        ({"area": None}, "Pass area='fips'"),
        ({"rho": 1}, r"rho must be a number in \[0, 1\)"),
        ({"family": "poisson"}, "family='poisson' is not available"),
        ({"priors": sc.NonspatialPriors()}, "must be a LerouxPriors"),
        ({"draws": 0}, "draws must be"),
        ({"seed": "one"}, "seed must be"),
    ],
)
def test_bad_arguments_are_named(counties, table, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.fit_leroux(FORMULA, table, **{"graph": counties, "area": "fips"} | options)


def test_row_numbers_are_not_trusted_against_ids(counties, table):
    outlines = counties[["geometry"]][::-1].reset_index()
    with pytest.raises(sc.InputError, match="Pass area='fips'"):
        sc.fit_leroux(FORMULA, table, graph=outlines)


def test_short_chains_warn(counties):
    with pytest.warns(sc.ConvergenceWarning, match="Increase draws"):
        assert not sc.fit_leroux(FORMULA, counties, draws=10, seed=1).converged
