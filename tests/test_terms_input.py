"""Offsets, groups, smooths and weights get the right arrays, or an error that names the mend."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from extensions import ZeroInflated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spconfound_lit as sc
from spconfound_lit.design.design import scale
from spconfound_lit.design.exposure import everywhere
from spconfound_lit.design.new_rows import new_design
from spconfound_lit.design.reading import make_design, point_design
from spconfound_lit.model.family import restore_family
from spconfound_lit.space.graph import grid

N = 120


@pytest.fixture
def t():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(1, 5, (N, 4)), columns=["y", "x", "z", "a b"])
    table["pop"] = rng.integers(1000, 90_000, N)
    table["cases"] = rng.poisson(table["pop"] / 2000)
    return table.assign(g=[*"pqr"] * (N // 3), code=rng.choice([10, 2, 33, 4], N))


@pytest.mark.parametrize(
    ("right", "terms", "added"),
    [
        ("(1|g)", "Intercept", "(1|g)"),
        ("offset(x)", "Intercept", ""),
        ("s(x)", "Intercept x", "s(x)"),
        ("( 1 | g ) + x - 1", "x", "(1|g)"),
        ("0 + offset(z) + x", "x", ""),
        ("-1 + s(x) + (1||g)", "x", "(1|g) s(x)"),
        ("x + s (x)\n + (1|factor(code))", "Intercept x", "(1|code) s(x)"),
        ("(1|g/code) + (1|g) + (1 | code:g)", "Intercept", "(1|g) (1|code:g)"),
        ("s(log(x), k=8) + s(z, bs='cr')", "Intercept log(x) z", "s(log(x)) s(z)"),
        ("s(x) + x:z", "Intercept x x:z", "s(x)"),
        ("factor(g)", "Intercept C(g)[T.q] C(g)[T.r]", ""),
        ("x:as.factor(g)", "Intercept x:C(g)[p] x:C(g)[q] x:C(g)[r]", ""),
        (
            ". - `a b` - cases + (1|g:code) + offset(pop / 1e5) + s(z)",
            "Intercept x z",
            "(1|g:code) s(z)",
        ),
    ],
)
def test_terms_are_read_in_any_order(right, terms, added, t):
    design = make_design(f"y ~ {right}", t)
    assert " ".join(design.terms) == terms
    assert " ".join(term.label for term in design.added) == added
    again = new_design(replace(design, source=design.source._replace(from_file=True)), t[5:9])
    assert_allclose(again.X, design.X[5:9])
    for matrix, term in zip(again.added, design.added, strict=True):
        assert_allclose(
            matrix @ np.arange(term.size), (term.loading @ np.arange(term.size))[5:9]
        )


def test_odd_names_are_columns(t):
    t = t.assign(s=t.x, offset=t.z, factor=t.g, **{"s(x)": t.z**2, "a|b": t.code, "a.b": t.x})
    design = make_design("y ~ s + offset + factor + `s(x)`", t)
    assert (len(design.terms), design.added, design.offset) == (6, (), None)
    design = make_design("y ~ s(s) + offset(offset) + factor(factor) + s(`a b`) + (1|`a|b`)", t)
    assert [term.label for term in design.added] == ["(1|a|b)", "s(s)", "s(a b)"]
    assert_allclose(design.offset, t.z)
    design = make_design("y ~ s(a.b) + offset(`a b`) + offset(log(`a b`)) + offset(-z)", t)
    assert_allclose(design.offset, t["a b"] + np.log(t["a b"]) - t.z)
    assert_allclose(design.added[0].x, t.x)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(x:z|g)", r"write \(1\|g\)"),
        ("(0|g)", "for slopes"),
        ("x + 1|g", "in brackets"),
        ("x:(1|g)", "on its own"),
        ("x - (1|g)", "on its own"),
        ("(x + (1|g))", "on its own"),
        ("(1|g + code)", r"\(1\|a\) \+ \(1\|b\)"),
        ("(1|)", "a group is a column"),
        ("(1|G)", "Did you mean 'g'"),
        ("(1|one)", "one level"),
        ("(1|row)", "level for every row"),
        ("(1|g/one)", "in the same way"),
        ("s(x):g", "on its own"),
        ("g * s(x)", "on its own"),
        ("log(s(x))", "on its own"),
        ("s(x, z)", r"s\(x\) \+ s\(z\)"),
        ("s(x, by=g)", "curve in each group"),
        ("s(g, bs='re')", r"\(1\|group\)"),
        ("s(x, k=2)", "from 3 to"),
        ("s(x, k=-1)", "from 3 to"),
        ("s(x) + s(x, k=5)", "Keep one"),
        ("s(x^2)", r"\*\*"),
        ("s(a b)", "backticks"),
        ("s(g)", "one column of numbers"),
        ("s(code // 30)", "only 2 distinct values"),
        ("s(code, k=5)", "Use k=4"),
        ("x - offset(z)", "inside its brackets"),
        ("2 * offset(z)", "inside its brackets"),
        ("offset(g)", "one column of numbers"),
        ("offset()", "one expression"),
        ("offset(log(z - z))", "Infinite or undefined"),
        ("offset(y)", "constant"),
        ("offset(log(Pop))", "Did you mean 'pop'"),
        ("te(x, z)", r"Write s\(x\)"),
        ("0 + (1|g)", "terms on each side"),
        ("s(x) +", "Cannot read"),
        ("s(x", "on its own"),
    ],
)
def test_what_cannot_be_fitted_is_refused(right, message, t):
    with pytest.raises(sc.InputError, match=message):
        make_design(f"y ~ {right}", t.assign(one="all", row=range(N)))


def test_codes_are_levels_and_a_missing_one_leaves_its_row_out(t):
    t["code"] = t["code"].mask(t.index == 3)
    with pytest.warns(sc.DataWarning, match=r"\(code: 1\): 3"):
        (group,) = make_design("y ~ (1|code)", t).added
    assert [*map(str, group.levels)] == ["2", "4", "10", "33"]
    assert_array_equal(group.levels[group.codes], t["code"].dropna())


def test_an_effect_for_each_row_is_allowed_where_it_is_identified(t):
    t = t.assign(row=range(N), ill=t.cases > 20)
    assert make_design("cases ~ (1|row)", t, family=sc.Poisson("pop")).added[0].size == N
    assert make_design("y ~ (1|row)", t, family=sc.Gaussian("pop")).added[0].size == N
    with pytest.raises(sc.InputError, match="every row"):
        make_design("ill ~ (1|row)", t, family=sc.Binomial())


def test_a_smooth_has_no_more_knots_than_values_and_cautions_for_an_exposure(t):
    assert make_design("y ~ s(code)", t).added[0].size == 2
    for exposure in "x", "s(x)":
        with pytest.warns(sc.DataWarning, match="straight line through that curve"):
            make_design("y ~ s(x) + z", t, exposure=exposure)
    make_design("y ~ s(x) + z", t, exposure="z")


def test_a_gaussian_offset_is_subtracted_before_scaling(t):
    with_offset, by_hand = (
        make_design("y ~ x + offset(3 * z)", t),
        make_design("I(y - 3 * z) ~ x", t),
    )
    assert_allclose(with_offset.Y[:, 0], t.y)
    for name in "Y", "y_scale", "shift":
        assert_allclose(*(getattr(scale(d, True), name) for d in (with_offset, by_hand)))


def test_an_offset_that_is_a_slip_is_not_silent(t):
    t = t.assign(
        E=t["pop"] / 2000 * t.z**0.2, years=t["pop"] / 10_000, log_pop=np.log(t["pop"])
    )
    for right, family, message in [
        ("offset(log(pop))", sc.Poisson("E"), "count twice"),
        ("offset(years)", sc.NegativeBinomial(), r"write offset\(log\(years\)\)"),
        ("offset(log(pop))", "gaussian", "family=Poisson"),
    ]:
        with pytest.warns(sc.DataWarning, match=message):
            make_design(f"cases ~ {right}", t, family=family)
    with pytest.raises(sc.InputError, match="count twice"):
        make_design("cases ~ offset(log_pop)", t, family=sc.Poisson("pop"))
    make_design("cases ~ offset(z)", t.assign(z=t.log_pop), family=sc.Poisson())
    make_design("cases ~ offset(log(z))", t, family=sc.Poisson("pop"))
    with pytest.raises(sc.InputError, match="Infinite"):
        make_design(
            "cases ~ offset(log(pop))",
            t.assign(pop=t["pop"].mask(t.cases > 30, 0)),
            family=sc.Poisson(),
        )


def test_suppression_is_judged_with_the_offset(t):
    t["cases"] = t["cases"].mask(t["cases"] < 10)
    family = sc.Poisson(censor_below=10)
    design = make_design("cases ~ offset(log(pop))", t, family=family)
    same = make_design("cases ~ 1", t, family=replace(family, expected="pop"))
    assert_allclose(
        design.likelihood.log_density(design.offset - 7),
        same.likelihood.log_density(np.full(N, -7.0)),
    )
    levels = [family.level(d.likelihood.y, d.known, d.offsets) for d in (design, same)]
    assert_allclose(*levels)


def from_csv(t, cell, tmp_path):
    t = t.assign(w=t["z"].round(2).astype(object))
    t.loc[7, "w"] = cell
    t.to_csv(path := tmp_path / "table.csv", index=False)
    return [path, pd.read_csv(io.StringIO(path.read_text()))]


@pytest.mark.parametrize("role", ["weights", "se"])
@pytest.mark.parametrize("cell", ["", "NA", "Suppressed", ".", "-999", "-666666666"])
def test_a_missing_precision_leaves_its_row_out(role, cell, t, tmp_path):
    for data in from_csv(t.assign(y=5 * t.y), cell, tmp_path):
        with pytest.warns(sc.DataWarning):
            design = make_design("y ~ x", data, family=sc.Gaussian(**{role: "w"}))
        assert design.left_out == (f"1 row with a missing value of {role}='w'",)
        values = t["z"].round(2).drop(7)
        assert_allclose(
            getattr(design, role), values / (values.mean() if role == "weights" else 1)
        )
        assert len(new_design(design).index) == N


@pytest.mark.parametrize("role", ["weights", "se"])
@pytest.mark.parametrize(
    ("cell", "message"),
    [("-1", "negative"), ("inf", "infinite|text"), ("<5", "bound"), ("heavy", "'heavy'")],
)
def test_an_impossible_precision_is_refused(role, cell, message, t, tmp_path):
    for data in from_csv(t, cell, tmp_path):
        with pytest.raises(sc.InputError, match=message):
            make_design("y ~ x", data, family=sc.Gaussian(**{role: "w"}))


def test_other_faults_of_precision(t):
    for family, formula, message in [
        (sc.Gaussian(se="z"), "y + x ~ 1", "one outcome"),
        (sc.Gaussian(weights="g"), "y ~ x", "must hold numbers"),
        (sc.Gaussian(weights="Pop"), "y ~ x", "Did you mean 'pop'"),
        (sc.Gaussian(weights=t["pop"]), "y ~ x", "name of a column"),
        (sc.Gaussian(weights="zero"), "y ~ x", "in every usable row"),
        (sc.Gaussian, "y ~ x", "not available"),
    ]:
        with pytest.raises(sc.InputError, match=message):
            make_design(formula, t.assign(zero=0), family=family)
    with pytest.warns(sc.DataWarning, match="must be on its scale"):
        make_design("log(y) ~ x", t, family=sc.Gaussian(se="z"))
    assert not make_design("y ~ x", t.assign(zero=0), family=sc.Gaussian(se="zero")).se.any()
    t.loc[:2, ["y", "z"]] = np.nan  # with no outcome, a row needs no weight
    assert make_design("y ~ x", t, family=sc.Gaussian("z")).left_out == (
        "3 rows with no outcome",
    )


def test_take_cuts_every_field(t):
    t = t.assign(id=np.arange(N) % 40, year=2000 + np.arange(N) // 40, se=t.z / 10)
    family, rows = sc.Gaussian("pop", "se"), np.array([100, 3, 50])
    design = make_design(
        "y ~ s(x) + (1|g) + offset(z)", t, grid(5, 8), "id", family, time="year"
    )
    cut = design.take(rows)
    for name in "X", "Y", "rows", "cell", "weights", "se", "offset":
        assert_array_equal(getattr(cut, name), getattr(design, name)[rows])
    for part, term in zip(cut.added, design.added, strict=True):
        assert_allclose(
            part.loading @ np.arange(term.size), (term.loading @ np.arange(term.size))[rows]
        )


def test_new_rows_are_found_on_a_map_that_was_cut(t):
    t = t.assign(id=[f"{i:03}" for i in range(N)]).drop(4)
    t.loc[9, "y"] = np.nan
    with pytest.warns(sc.DataWarning, match="leaves out 2 areas"):
        design = everywhere(make_design("y ~ x", t, grid(10, 12), "id"), "It", spare=False)
    own = new_design(design)
    assert design.graph.ids[own.cell].tolist() == t["id"].drop(9).tolist()
    assert design.graph.ids[
        new_design(design, t[20:22].astype({"id": float})).cell
    ].tolist() == ["021", "022"]
    for table, message in [
        (t, "1 id .* '009'"),
        (t.drop(columns="id"), "need the column 'id'"),
    ]:
        with pytest.raises(sc.InputError, match=message):
            new_design(design, table)
    assert new_design(design, t[["x"]], places=False).cell is None


def test_points_take_the_same_terms(t):
    t.loc[0, "cases"] = np.nan
    design = point_design(
        "cases ~ (1|code) + offset(log(pop))", t, ("x", "z"), "planar", sc.Poisson()
    )
    assert_allclose(new_design(design).offset, np.log(t["pop"][1:]))
    new = new_design(design, t[:4].assign(code=["010", "7", "8", "7"]))
    fitted = design.added[0].size  # and each new level gets a further column
    assert new.added[0].indices.tolist() == [2, fitted, fitted + 1, fitted]


def test_a_new_family_gets_suppression_for_nothing(t):
    t["cases"] = t["cases"].mask(t["cases"] < 5)
    family = restore_family(ZeroInflated("pop", censor_below=5).saved())
    likelihood = make_design("cases ~ x", t, family=family).likelihood.given(zero_odds=0.5)
    law = stats.poisson(t["pop"] * np.exp(-8))
    chances = np.where(t["cases"].isna(), law.cdf(4) + 0.5, law.pmf(t["cases"])) / 1.5
    assert_allclose(likelihood.log_density(np.full(N, -8.0)), np.log(chances))


def spread_warnings(table, graph, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_design("y ~ college", table, graph, **options)
    return [str(note.message) for note in caught if "times as widely" in str(note.message)]


@pytest.fixture(scope="module")
def midwest():
    counties = sc.datasets.midwest()
    pattern = 3 * np.sin(counties.bounds["minx"] / 2) + np.cos(counties.bounds["miny"])
    return pd.DataFrame(counties.drop(columns="geometry")), sc.as_graph(counties), pattern


def test_noise_that_follows_population_is_named_and_equal_noise_is_not(midwest):
    (table, graph, pattern), rng = midwest, np.random.default_rng(2)
    sd = np.sqrt(table["population"].median() / table["population"])
    for noise in rng.normal(size=(10, len(table))):
        (text,) = spread_warnings(table.assign(y=pattern + sd * noise), graph)
        assert "Gaussian(weights='population')" in text
        assert not spread_warnings(table.assign(y=pattern + noise), graph)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("rate_se", "se='rate_se'"),
        ("StdErr", "se='StdErr'"),
        ("B19013_001M", "1.645"),
        ("dose", None),
    ],
)
def test_noise_that_rises_with_a_column_warns_only_for_an_error(name, advice, midwest):
    (table, graph, pattern), rng = midwest, np.random.default_rng(3)
    sd = rng.lognormal(0, 0.6, len(table))
    found = spread_warnings(table.assign(y=pattern + rng.normal(0, sd), **{name: sd}), graph)
    assert advice in found[0] if advice else not found


def test_lasting_area_effects_are_not_taken_for_unequal_noise(midwest):
    (table, graph, _), rng = midwest, np.random.default_rng(4)
    table = table[:60]
    for _ in range(10):
        years = [table.assign(year=year, y=rng.normal(0, 0.1, 60)) for year in range(20)]
        panel = pd.concat(years).assign(y=lambda p: p.y + np.tile(rng.standard_t(3, 60), 20))
        assert not spread_warnings(panel, graph, time="year")


@pytest.mark.parametrize("right", ["g", "factor(code) + bs(x, df=4)"])
def test_one_spare_row_of_a_new_category_does_not_lose_the_others(right, t):
    t.loc[:2, "y"] = np.nan
    t.loc[1, ["g", "code"]] = "new", 7
    assert new_design(make_design(f"y ~ {right}", t)).index.equals(t.index.drop(1))
