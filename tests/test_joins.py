"""However a table and a map were handled, each row gets its true neighbours or the call is refused."""

import itertools
import re
import warnings
from functools import cache

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely

import spconfound_lit as sc
from spconfound_lit.design.reading import make_design


@cache
def world(name):
    """Outlines with ids and smooth variables, and who truly touches whom, by libpysal."""
    rng = np.random.default_rng(1)
    if name == "grid":
        row, column = np.divmod(np.arange(81), 9)
        shapes = geopandas.GeoSeries(shapely.box(column, row, column + 1, row + 1))
    else:
        shapes = sc.datasets.georgia().geometry.reset_index(drop=True).simplify_coverage(3000)
    touch = libpysal.graph.Graph.build_contiguity(shapes, rook=False).sparse.toarray() > 0
    Q = np.diag(touch.sum(axis=1) + 0.05) - touch
    x, u = np.linalg.solve(np.linalg.cholesky(Q).T, rng.normal(size=(len(Q), 2))).T
    codes = [f"{1001 + 2 * i:05}" for i in range(len(Q))]
    columns = {"FIPS": codes, "x": x, "y": x + u}
    return geopandas.GeoDataFrame(columns, geometry=shapes), touch


def stacked(table, rng):
    half = len(table) // 2
    return pd.concat([table[:half], table[half:].reset_index(drop=True)])


HANDLINGS = {
    "untouched": lambda table, rng: table,
    "shuffled": lambda table, rng: table.sample(frac=1, random_state=rng),
    "sorted": lambda table, rng: table.sort_values("x"),
    "filtered": lambda table, rng: table.sample(frac=0.8, random_state=rng).sort_index(),
    "stacked": stacked,
}
HANDLINGS |= {
    f"{name}, renumbered": lambda table, rng, handle=handle: handle(table, rng).reset_index(
        drop=True
    )
    for name, handle in HANDLINGS.items()
    if name in ("shuffled", "sorted", "filtered")
}
LABELLED = [
    "polygons",
    "shapefile",
    "Graph",
    "W",
    "dict",
    "frame",
    "ids=",
    "pairs",
    "GAL",
    "GWT",
]
NUMBERED = [
    "GeoSeries",
    "W by index",
    "W by position",
    "Graph by position",
    "pairs from 0",
    "pairs from 1",
    "INLA",
    "BUGS",
    "GAL from 0",
    "GWT from 1",
]
BARE = ["dense", "sparse", "lists", "matrix file"]
WITHOUT_IDS = NUMBERED + BARE


def as_form(form, outlines, links, folder):
    """A handled map in one of the forms that graph= takes. `links` is in its row order."""
    n, codes, pairs = len(links), outlines["FIPS"].to_numpy(), np.argwhere(links)
    lists = [np.flatnonzero(row) for row in links]

    def file(name, lines):
        (folder / name).write_text("\n".join(" ".join(map(str, line)) for line in lines))
        return folder / name

    def weights(ids):
        neighbours = {ids[i]: [ids[j] for j in lists[i]] for i in range(n)}
        return libpysal.weights.W(neighbours, id_order=list(ids), silence_warnings=True)

    def shapefile():
        outlines[["FIPS", "geometry"]].rename(columns={"FIPS": "GEOID"}).set_crs(5070).to_file(
            folder / "map.shp", index=False
        )
        return folder / "map.shp"

    return {
        "polygons": lambda: outlines[["FIPS", "geometry"]].rename(columns={"FIPS": "GEOID"}),
        "shapefile": shapefile,
        "Graph": lambda: libpysal.graph.Graph.from_W(weights(codes)),
        "W": lambda: weights(codes),
        "dict": lambda: weights(codes).neighbors,
        "frame": lambda: pd.DataFrame(links * 1, codes, codes),
        "ids=": lambda: sc.as_graph(links, ids=codes),
        "pairs": lambda: pd.DataFrame(codes[pairs]),
        "GAL": lambda: file(
            "map.gal",
            [
                [n],
                *itertools.chain(
                    *([[codes[i], len(o)], codes[o]] for i, o in enumerate(lists))
                ),
            ],
        ),
        "GWT": lambda: file(
            "map.gwt", [[0, n, "map", "FIPS"], *([*p, 1] for p in codes[pairs])]
        ),
        "GeoSeries": lambda: outlines.geometry,
        "W by index": lambda: weights(outlines.index.tolist()),
        "W by position": lambda: weights(range(n)),
        "Graph by position": lambda: libpysal.graph.Graph.from_W(weights(range(n))),
        "pairs from 0": lambda: pairs,
        "pairs from 1": lambda: pairs + 1,
        "INLA": lambda: file(
            "map.graph", [[n], *([i + 1, len(o), *o + 1] for i, o in enumerate(lists))]
        ),
        "GAL from 0": lambda: file(
            "map.gal", [[n], *itertools.chain(*([[i, len(o)], o] for i, o in enumerate(lists)))]
        ),
        "GWT from 1": lambda: file("map.gwt", [[n], *([*p, 1] for p in pairs + 1)]),
        "BUGS": lambda: file(
            "bugs.txt",
            [
                [
                    f"list(num=c{tuple(map(len, lists))}, adj=c{tuple((pairs[:, 1] + 1).tolist())})"
                ]
            ],
        ),
        "dense": lambda: links * 1.0,
        "sparse": lambda: weights(range(n)).sparse,
        "lists": lambda: (links * 1).tolist(),
        "matrix file": lambda: file("matrix.txt", links * 1),
    }[form]()


def is_right(design, codes):
    """Whether rows that truly belong to these areas of the grid have their true neighbours."""
    whole, touch = world("grid")
    place = pd.Index(whole["FIPS"]).get_indexer(codes)
    joined = design.graph.adjacency.toarray()[np.ix_(design.area, design.area)] > 0
    return np.array_equal(joined, touch[np.ix_(place, place)])


def handled(form, of_table, of_map, folder):
    """The grid's table without outlines, its map, and the ids of the map's areas in order."""
    (whole, touch), rng = world("grid"), np.random.default_rng(1)
    table = HANDLINGS[of_table](whole, rng)
    outlines = table if of_map == "as the table" else HANDLINGS[of_map](whole, rng)
    if form == "W by index" and outlines.index.has_duplicates:
        outlines = outlines.reset_index(drop=True)  # or libpysal would refuse it
    place = pd.Index(whole["FIPS"]).get_indexer(outlines["FIPS"])
    graph = as_form(form, outlines, touch[np.ix_(place, place)], folder)
    return pd.DataFrame(table.drop(columns="geometry")), graph, outlines["FIPS"]


PAIRS = [(h, "as the table") for h in HANDLINGS]
PAIRS += [pair for h in list(HANDLINGS)[1:] for pair in [(h, "untouched"), ("untouched", h)]]
tolerated = pytest.mark.filterwarnings("ignore::spconfound_lit.DataWarning")


@tolerated
@pytest.mark.parametrize("form", LABELLED)
@pytest.mark.slow
def test_ids_are_right_whatever_was_done(form, tmp_path):
    for of_table, of_map in PAIRS:
        table, graph, _ = handled(form, of_table, of_map, tmp_path)
        if of_map.startswith("filtered"):
            with pytest.raises(sc.InputError, match="cannot be found on the map"):
                make_design("y ~ x", table, graph, "FIPS")
            continue
        for data, area in (table, "FIPS"), (table.set_axis(table["FIPS"].tolist()), None):
            assert is_right(make_design("y ~ x", data, graph, area), table["FIPS"])
        with pytest.raises(sc.InputError, match=r"Pass area=\(?'FIPS'"):
            make_design("y ~ x", table, graph)


@tolerated
@pytest.mark.parametrize("form", WITHOUT_IDS)
@pytest.mark.slow
def test_row_numbers_are_ids_only_when_the_user_says_so(form, tmp_path):
    for of_table, of_map in PAIRS:
        table, graph, codes = handled(form, of_table, of_map, tmp_path)
        for area in None, "FIPS":
            with pytest.raises(sc.InputError, match=r"area=range\(len|index repeats"):
                make_design("y ~ x", table, graph, area)
        if of_map == "as the table":
            design = make_design("y ~ x", table, graph, range(len(table)))
            assert is_right(design, table["FIPS"]), of_table
            assert design.joined.endswith("in row order")
        elif len(table) != len(codes):
            with pytest.raises(sc.InputError, match="cannot be taken in order"):
                make_design("y ~ x", table, graph, range(len(table)))
        if of_map == "untouched":
            twice = pd.concat([table, table.assign(x=-table["x"])])
            design = make_design("y ~ x", twice, sc.as_graph(graph, ids=codes), "FIPS")
            assert is_right(design, twice["FIPS"]), of_table


@tolerated
@pytest.mark.parametrize("form", WITHOUT_IDS)
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    "rows", [slice(None), slice(1, None), slice(-1), slice(None, None, -1)]
)
def test_a_column_of_numbers_is_never_off_by_one(form, start, rows, tmp_path):
    table, graph, _ = handled(form, "untouched", "untouched", tmp_path)
    table = table.assign(id=range(start, 81 + start))[rows]
    try:
        design, advice = make_design("y ~ x", table, graph, "id"), None
    except sc.InputError as error:
        advice = re.search(rf"from {start}, pass graph=(.*?\)\))", str(error))[1]
        design = make_design("y ~ x", table, eval(advice, {"sc": sc, "source": graph}), "id")
    assert is_right(design, table["FIPS"])
    if rows == slice(None) and start == (form in ("INLA", "BUGS") or form.endswith("1")):
        assert advice is None


@pytest.mark.parametrize("form", ["polygons", "shapefile", "Graph", "W", "frame", "GAL"])
def test_row_order_serves_for_a_map_that_has_ids(form, tmp_path):
    table, graph, codes = handled(form, "shuffled", "as the table", tmp_path)
    design = make_design("y ~ x", table[["x", "y"]], graph, range(81))
    assert is_right(design, codes)
    assert design.graph.ids[design.area].equals(table.index)


@pytest.mark.parametrize("form", ["pairs", "GWT"])
def test_pairs_of_ids_have_no_order(form, tmp_path):
    table, graph, _ = handled(form, "shuffled", "as the table", tmp_path)
    with pytest.raises(sc.InputError, match="in no order"):
        make_design("y ~ x", table, graph, range(81))


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("islands", [[0], [80], [0, 80]])
def test_pairs_that_leave_out_the_first_or_last_area(start, islands):
    table, touch = world("grid")[0][["x", "y"]], world("grid")[1].copy()
    touch[islands], touch[:, islands] = False, False
    pairs = np.argwhere(touch) + start
    if (end := 80 * start) in islands:
        with pytest.raises(sc.InputError, match=rf"pair.* \({end + start}, {end + start}\)"):
            make_design("y ~ x", table, pairs, range(81))
        pairs = np.vstack([pairs, [end + start] * 2])
    with warnings.catch_warnings(action="ignore"):
        design = make_design("y ~ x", table, pairs, range(81))
    assert np.array_equal(design.graph.adjacency.toarray(), touch)


def test_numbers_that_are_listed_out_of_order(tmp_path):
    table, source, codes = handled("W by index", "untouched", "shuffled", tmp_path)
    with pytest.raises(sc.InputError, match="two orders") as refusal:
        make_design("y ~ x", table, source, range(81))
    calls = re.findall(r"pass area=(.*?)\.(?: |$)", str(refusal.value))
    for rows, call in zip([table.loc[codes.index], table], calls, strict=True):
        area = eval(call, {"sc": sc, "source": source})
        assert is_right(make_design("y ~ x", rows, source, area), rows["FIPS"])


SPELLINGS = {
    "name after": lambda codes: codes + " Vila " + codes.str[::-1].str[:1],
    "name before": lambda codes: "Santa Cruz (" + codes + ")",
    "name with no space": lambda codes: codes + np.resize(["Vila", "_São Paulo"], len(codes)),
    "letters": lambda codes: "BR" + codes,
    "letters that vary": lambda codes: np.resize(["AL-", "GA"], len(codes)) + codes,
    "digits in front": lambda codes: "76" + codes,
    "check digit": lambda codes: codes + (codes.astype(int) * 7 % 9).astype(str),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("side", ["table", "polygons", "pairs"])
def test_ids_with_something_attached(spelling, side):
    (whole, touch), respell = world("grid"), SPELLINGS[spelling]
    table, outlines = pd.DataFrame(whole[["FIPS", "x", "y"]]), whole[["FIPS", "geometry"]]
    if side == "table":
        table["FIPS"] = respell(whole["FIPS"])
    else:
        outlines = outlines.assign(GEOID=respell(whole["FIPS"])).drop(columns="FIPS")
    graph = outlines["GEOID"].to_numpy()[np.argwhere(touch)] if side == "pairs" else outlines
    table = table.sample(70, random_state=1)
    design = make_design("y ~ x", table, graph, "FIPS")
    assert is_right(design, whole["FIPS"][table.index])
    assert design.graph.ids[design.area].tolist() == table["FIPS"].tolist()
    assert re.search("with '.*' as '.*'; 11 on the map", design.joined)


def test_a_name_on_one_side_and_a_check_digit_on_the_other():
    whole = world("grid")[0]
    table = pd.DataFrame(whole[["x", "y"]]).assign(code=whole["FIPS"] + " Vila")
    table.loc[81] = [1.0, 2.0, "Total"]
    outlines = whole[["geometry"]].assign(CD=SPELLINGS["check digit"](whole["FIPS"]))
    with pytest.warns(sc.DataWarning, match="1 row of totals"):
        assert is_right(make_design("y ~ x", table, outlines[::-1], "code"), whole["FIPS"])


@pytest.mark.parametrize(
    "ids",
    [
        lambda codes: "13" + codes.str[2:],
        lambda codes: codes.str[:-1],
        lambda codes: codes + "00",
    ],
)
def test_the_ids_of_other_places_are_not_made_to_fit(ids):
    whole = world("grid")[0]
    table = pd.DataFrame(whole[["x", "y"]]).assign(FIPS=ids(whole["FIPS"]))
    with pytest.raises(sc.InputError, match="cannot be found on the map"):
        make_design("y ~ x", table, whole, "FIPS")


@pytest.fixture
def counties():
    return world("georgia")[0].copy()


@pytest.fixture
def table(counties):
    return pd.DataFrame(counties.drop(columns="geometry"))


def test_every_output_says_how_the_rows_were_joined(counties, table, tmp_path):
    outlines, statement = (
        counties.rename(columns={"FIPS": "GEOID"}),
        "153 areas joined, FIPS to GEOID; 6 on the map have no row",
    )
    options = {"graph": outlines, "area": ("FIPS", "GEOID"), "seed": 1}
    comparison = sc.compare("y ~ x", table[6:], exposure="x", methods="leroux", **options)
    comparison.to_html(tmp_path / "report.html")
    (fit := comparison.fits["leroux"]).save(tmp_path / "fit.nc")
    texts = [
        fit,
        fit._repr_html_(),
        comparison,
        comparison._repr_html_(),
        sc.load(tmp_path / "fit.nc"),
    ]
    for text in [*texts, (tmp_path / "report.html").read_text("utf-8")]:
        assert statement in str(text)


def test_several_columns_of_the_map_could_be_the_ids(counties, table):
    outlines = counties[["geometry"]].assign(
        A=counties["FIPS"], B=counties["FIPS"].to_numpy()[::-1]
    )
    with pytest.raises(sc.InputError, match=r"'A', 'B' each hold .* area=\('FIPS', 'A'\)"):
        make_design("y ~ x", table, outlines, "FIPS")
    assert make_design(
        "y ~ x", table, outlines.assign(B=outlines["A"]), "FIPS"
    ).joined.endswith("FIPS to A")


def test_small_ids_are_found_in_a_column_of_another_name(counties, table):
    code = np.random.default_rng(1).permutation(159) + 1
    design = make_design(
        "y ~ x", table.assign(district=code), counties.assign(CODE=code), "district"
    )
    assert_true_neighbours(design)


@pytest.mark.parametrize(
    "wrap", [lambda ids: ids[::-1], np.asarray, list, lambda ids: "0500000US" + ids]
)
def test_ids_may_be_given_directly(counties, table, wrap):
    design = make_design("y ~ x", table, counties, wrap(table["FIPS"]))
    assert np.array_equal(design.graph.degrees[design.area], world("georgia")[1].sum(axis=1))


def test_an_id_in_two_parts_is_not_taken_for_two_names(counties, table):
    parts = {"state": np.arange(159) // 20, "county": np.arange(159) % 20}
    with pytest.raises(sc.InputError, match="in two parts"):
        make_design(
            "y ~ x", table.assign(**parts), counties.assign(**parts), ("state", "county")
        )


def test_one_id_on_outlines_that_lie_apart(counties):
    counties.loc[100, "FIPS"] = "01001"
    with pytest.warns(sc.DataWarning, match="lie apart .* '01001'"):
        assert len(make_design("y ~ x", counties, area="FIPS").graph) == 158
    twice = stacked(counties, None)
    with pytest.raises(sc.InputError, match="index repeats"):
        sc.fit_leroux("y ~ x", twice)
    with pytest.warns(sc.DataWarning, match="outlines were not used"):
        assert "159 used" in repr(sc.fit_nonspatial("y ~ x", twice))
    assert len(make_design("y ~ x", pd.concat([counties] * 2)).graph) == 159  # two years


def test_rows_off_the_map_matter_only_if_they_have_data(counties, table):
    gone = pd.DataFrame({"FIPS": ["02201"], "x": [1.0], "y": [np.nan]})
    with pytest.warns(sc.DataWarning, match="no place on the map: '02201'"):
        assert (
            len(make_design("y ~ x", pd.concat([table, gone]), counties, "FIPS").graph) == 159
        )
    with pytest.raises(sc.InputError, match="cannot be found on the map: '02201'"):
        make_design("y ~ x", pd.concat([table, gone.assign(y=0.0)]), counties, "FIPS")


@pytest.mark.parametrize("crs", [4326, 3857, None])
@pytest.mark.parametrize("start", [177, 177.5])  # a border on the cut, and outlines across it
def test_neighbours_across_the_antimeridian(crs, start):
    if crs is None and start % 1:
        crs = 4269  # with no system, only a border at exactly 180 shows that these are degrees
    row, column = np.divmod(np.arange(18), 6)
    west, east = (start + column + 180) % 360 - 180, 180 - (179 - start - column) % 360
    shapes = geopandas.GeoSeries(shapely.box(west, row, east, row + 1), crs=crs and 4326)
    graph = sc.as_graph(shapes.to_crs(crs) if crs else shapes)
    touch = np.maximum(abs(row[:, None] - row), abs(column[:, None] - column)) == 1
    assert np.array_equal(graph.adjacency.toarray(), touch)


def test_the_census_file_of_2010_and_other_blank_ids(tmp_path):
    codes, touch = world("grid")[0]["FIPS"], world("grid")[1]
    lines = [
        (f'"Doña {i} County, NM"\t{codes[i]}' if k == 0 else "\t")
        + f'\t"Doña {j} County, NM"\t{codes[j]}'
        for i in range(81)
        for k, j in enumerate(np.flatnonzero(touch[i] | (codes == codes[i])))
    ]
    (tmp_path / "adjacency.txt").write_text("\n".join(lines), "cp1252")
    with pytest.warns(sc.DataWarning, match="Windows-1252|taken from the row above"):
        graph = sc.as_graph(tmp_path / "adjacency.txt")
    assert graph.ids.tolist() == codes.tolist()
    assert np.array_equal(graph.adjacency.toarray(), touch)

    once = pd.DataFrame(np.argwhere(np.triu(touch)))
    once[0] = once[0].mask(once[0].duplicated())
    with pytest.raises(sc.InputError, match=r"blank .* pairs\.ffill\(\)"):
        sc.as_graph(once)
    assert np.array_equal(sc.as_graph(once.ffill()).adjacency.toarray(), touch)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
def test_matrix_files(header, index, labelled, tmp_path):
    codes, touch = world("grid")[0]["FIPS"].tolist() if labelled else None, world("grid")[1]
    pd.DataFrame(touch * 1, codes, codes).to_csv(tmp_path / "w.csv", header=header, index=index)
    graph = sc.as_graph(tmp_path / "w.csv")
    assert np.array_equal(graph.adjacency.toarray(), touch)
    assert (graph.ids[0] == "01001") == (labelled and (header or index))


def assert_true_neighbours(design, rows=slice(None)):
    joined = design.graph.adjacency.toarray()[np.ix_(design.area, design.area)]
    assert np.array_equal(joined, world("georgia")[1][rows][:, rows])


@pytest.mark.parametrize(
    "column", [np.arange(1, 160), np.random.default_rng(1).permutation(159)]
)
def test_a_column_that_may_count_the_rows_must_be_named(column, counties, table):
    outlines, table = counties[["geometry"]].assign(OBJECTID=column), table.assign(id=column)
    for rows in outlines, outlines.sample(frac=1, random_state=1):
        with pytest.raises(sc.InputError, match=r"area=\('id', 'OBJECTID'\)"):
            make_design("y ~ x", table, rows, "id")
        assert_true_neighbours(make_design("y ~ x", table, rows, ("id", "OBJECTID")))
    assert_true_neighbours(make_design("y ~ x", table, outlines, range(159)))


def test_a_tables_own_outlines_need_nothing_and_contradict_a_wrong_order(counties):
    moved = counties.sort_values("x").reset_index(drop=True)
    order = np.argsort(counties["x"].to_numpy())
    for graph in None, moved, moved.geometry:
        assert_true_neighbours(make_design("y ~ x", moved, graph), order)
    with pytest.raises(sc.InputError, match="far from the table's own outlines"):
        make_design("y ~ x", moved, world("georgia")[1], range(159))


def test_a_matrix_with_a_header_has_ids(table):
    headed = pd.DataFrame(world("georgia")[1] * 1, columns=table["FIPS"].tolist())
    assert_true_neighbours(
        make_design("y ~ x", table[::-1], headed, "FIPS"), slice(None, None, -1)
    )


@pytest.mark.parametrize("at", [0, 80, 159])
def test_row_order_skips_a_total(at, table):
    rows = table[["x", "y"]].abs() + 10
    rows = pd.concat([rows[:at], rows.sum().to_frame().T, rows[at:]], ignore_index=True)
    with pytest.warns(sc.DataWarning, match="1 row of totals"):
        assert_true_neighbours(make_design("y ~ x", rows, world("georgia")[1], range(160)))


@pytest.mark.parametrize(
    "word", ["Total", "National", "Overall", "All", "United States", "Sum"]
)
def test_a_word_in_an_unused_column_drops_no_row(word, counties, table):
    for others in [f"Site {i} County" for i in range(158)], [None] * 158, ["a", "b"] * 79:
        noted = table.assign(note=[word, *others])
        assert len(make_design("y ~ x", noted).Y) == 159
        assert len(make_design("y ~ x", noted, counties, "FIPS").Y) == 159


def test_columns_that_the_model_does_not_use_do_no_harm(counties, table):
    odd = table.convert_dtypes(dtype_backend="pyarrow").assign(
        time=pd.to_timedelta(range(159), "D"),
        lists=[1] + [[1, 2]] * 158,
        work_fips=np.where(table.index < 15, 0, table["FIPS"].astype(int)),
        county=range(1000, 1159),
        ages=["All ages", "18-64", "65+"] * 53,
        ward=["All Saints", *map("Ward {}".format, range(158))],
        note=["rate imputed from state total", "merged"] + [None] * 157,
    )
    assert_true_neighbours(make_design("y ~ x", odd, counties, "FIPS"))
    assert len(make_design("y ~ x", odd).Y) == 159


def test_numbers_that_are_known_to_be_ids_need_not_reach_the_last(tmp_path):
    table, path, _ = handled("INLA", "untouched", "untouched", tmp_path)
    table, lists = table.assign(id=range(1, 82))[:-1], path.read_text().partition("\n")[2]
    (named := tmp_path / "named.gal").write_text(f"0 81 map id\n{lists}")
    weights = libpysal.graph.Graph.build_contiguity(
        world("grid")[0].set_axis(range(1, 82)), rook=False
    )
    for graph, area in (named, "id"), (weights, "id"), (path, ("id", "id")):
        assert is_right(make_design("y ~ x", table, graph, area), table["FIPS"])
