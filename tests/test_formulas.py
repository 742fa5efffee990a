"""A formula means what it looks like, or is refused with a spelling that does."""

import ast
import pickle
import re
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spconfound_lit as sc
from spconfound_lit.design.new_rows import new_columns
from spconfound_lit.design.reading import make_design
from spconfound_lit.results.saving import save_record

pytestmark = pytest.mark.filterwarnings("ignore::spconfound_lit.ConvergenceWarning")
SHORT = {"draws": 100, "chains": 1, "seed": 1}


@pytest.fixture
def t():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(1, 5, (80, 6)), columns=["y", "x", "z", "e", "n", "a b"])
    table["pop"] = rng.integers(3 * 10**6, 9 * 10**6, 80)
    return table.assign(g=["p", "q"] * 40, urban=rng.integers(2, size=80), small=np.int8(100))


@pytest.mark.parametrize(
    ("addition", "weights", "se"),
    [
        ("se(e)", None, "e"),
        ("se(e, sigma=TRUE)", None, "e"),
        ("weights(`a b`)", "`a b`", None),
        ("resp_se(e / 1.645) + weights(n)", "n", "e / 1.645"),
    ],
)
def test_precision_in_the_formula_points_to_the_family(addition, weights, se, t):
    t["e"] /= 20
    with pytest.raises(sc.InputError, match=r"sc\.Gaussian") as refusal:
        make_design(f"log(y) | {addition} ~ x + offset(z) + (1|g)", t)
    for line in re.findall(r"Set (.*?\))\. ", str(refusal.value)):
        exec(line, {"table": t})
    arguments = str(refusal.value).partition("Write ")[2].rstrip(".")
    design = eval(f"make({arguments})", {"make": partial(make_design, data=t), "sc": sc})
    assert design.formula == "log(y) ~ x + offset(z) + (1|g)"
    assert (design.weights is None, design.se is None) == (weights is None, se is None)
    if weights:
        assert_allclose(design.weights, t.eval(weights) / t.eval(weights).mean())
    if se:
        assert_allclose(design.se, t.eval(se))


@pytest.mark.parametrize(
    "form", [lambda t: "n", lambda t: t["n"], lambda t: 2 * t["n"].to_numpy()]
)
def test_weights_as_an_argument_point_to_the_family(form, t):
    t["e"] /= 20
    fit = sc.fit_nonspatial
    with pytest.raises(sc.InputError, match="fit_nonspatial takes no weights=") as refusal:
        fit("y ~ x", t, weights=form(t), family=sc.Gaussian(se="e"))
    for line in re.findall(r"column: (.*?)\. ", str(refusal.value)):
        exec(line, {"table": t, "weights": form(t)})
    family = eval(str(refusal.value).partition("family=")[2].rstrip("."))
    design = fit("y ~ x", t, family=family, **SHORT)._record.design
    assert_allclose([design.weights, design.se], [t["n"] / t["n"].mean(), t["e"]])
    with pytest.raises(sc.InputError, match=r"sc\.Binomial\(trials="):
        fit("urban ~ x", t, weights=form(t), family=sc.Binomial())


@pytest.mark.parametrize("name", [*(n for n in sc.__all__ if "fit_" in n), "compare", "sweep"])
def test_every_fitting_function_points_to_the_family(name, t):
    function = getattr(sc, name)
    with pytest.raises(sc.InputError, match=r"family=sc\.Gaussian\(se='e'\)"):
        function("y ~ x", t, se="e")
    assert "family" in signature(function).parameters
    assert pickle.loads(pickle.dumps(function)) is function


def test_one_module_imports_formulaic():
    package, importers = Path(sc.__file__).parent, set()
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                if any(name.partition(".")[0] == "formulaic" for name in names):
                    importers.add(path.relative_to(package).as_posix())
    assert importers == {"design/formula.py"}


def offered(formula, table):
    with pytest.raises(sc.InputError) as refusal:
        make_design(formula, table)
    return re.search(r"rite (\S*\(.*\))\.( If the column|$)", str(refusal.value))[1]


ARITHMETIC = {
    "x^2": lambda t: t.x**2,
    "x**2": lambda t: t.x**2,
    "x^0.5": lambda t: t.x**0.5,
    "2^x": lambda t: 2**t.x,
    "log(x)^2": lambda t: np.log(t.x) ** 2,
    "`a b`^2": lambda t: t["a b"] ** 2,
    "x*x": lambda t: t.x**2,
    "x:x": lambda t: t.x**2,
    "x - z": lambda t: t.x - t.z,
    "-x": lambda t: -t.x,
    "x - 5": lambda t: t.x - 5,
    "x + 5": lambda t: t.x + 5,
    "(x - 1)^2": lambda t: (t.x - 1) ** 2,
    "x/z": lambda t: t.x / t.z,
    "x/10": lambda t: t.x / 10,
    "100*x": lambda t: 100 * t.x,
    "log(x^3)": lambda t: np.log(t.x**3),
    "{x^2}": lambda t: t.x**2,
    "I(pop^2)": lambda t: t["pop"] ** 2.0,
}


@pytest.mark.parametrize("written", ARITHMETIC)
def test_the_spelling_that_is_offered_gives_the_arithmetic(written, t):
    right = offered(f"y ~ e + {written}".replace("e + -", "-"), t)
    assert_allclose(make_design(f"y ~ {right}", t).X[:, 1], ARITHMETIC[written](t))
    left = offered(f"{written} ~ e", t)
    assert_allclose(make_design(f"{left} ~ e", t).Y[:, 0], ARITHMETIC[written](t))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("I(pop**3)", lambda t: t["pop"] ** 3.0),
        ("np.power(pop, 3)", lambda t: t["pop"] ** 3.0),
        ("I(pop**-1)", lambda t: 1 / t["pop"]),
        ("log(pop * pop * pop)", lambda t: 3 * np.log(t["pop"])),
        ("I(small * small * x)", lambda t: 10_000 * t.x),
        ("exp10(x)", lambda t: 10**t.x),
        ("I((x - z).abs())", lambda t: abs(t.x - t.z)),
        ("I((x > 2) ^ (z > 2))", lambda t: (t.x > 2) != (t.z > 2)),
        ("I(urban & (pop > 5e6))", lambda t: t.urban * (t["pop"] > 5e6)),
    ],
)
def test_arithmetic_is_in_floating_point(written, meant, t):
    assert_allclose(make_design(f"y ~ {written}", t).X[:, 1], meant(t))


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ (x + z)**2", ["Intercept", "x", "z", "x:z"]),
        ("y ~ x*z - z:x", ["Intercept", "x", "z"]),
        ("y ~ 0 + x", ["x"]),
        ("y ~ -1 + x", ["x"]),
        ("y ~ urban/x", ["Intercept", "urban", "urban:x"]),
        ("y ~ C(urban) + I(urban * x)", ["Intercept", "C(urban)[T.1]", "I(urban * x)"]),
        ("y ~ (g - 1):x", ["Intercept", "g[p]:x", "g[q]:x"]),
    ],
)
def test_formulas_that_mean_what_they_say_still_work(formula, terms, t):
    assert list(make_design(formula, t).terms) == terms


@pytest.mark.parametrize(
    ("formula", "pointer"),
    [
        ("cbind(urban, pop - urban) ~ x", r"Binomial\(trials="),
        ("y ~ ns(x, 3)", r"s\(x\) for a smooth"),
        ("factor(urban) ~ x", "on the right of the ~"),
        ("y ~ ifelse(x > 2, 1, 0)", r"np\.where"),
        ("y ~ sqrt(x)", r"np\.sqrt"),
        ("y ~ log(x, 10)", r"log10\(x\)"),
        ("y ~ log(x, z)", "too many arguments"),
        ("y ~ poly(x, 2, raw=TRUE)", "True"),
        ("y ~ I((x > 2) + (z > 2))", r"1 \* \(x > 2\) \+ 1 \* \(z > 2\)"),
        ("y ~ I(x > 1 & z < 2)", "brackets"),
        ("y ~ a b", "`a b`"),
        ("y ~ I(digits * 2)", "stored as text"),
    ],
)
def test_other_idioms_get_a_pointer(formula, pointer, t):
    with pytest.raises(sc.InputError, match=pointer):
        make_design(formula, t.assign(digits=t["pop"].astype(str)))


@pytest.mark.parametrize(
    "right",
    [
        "(.)**9",
        "(v0 + v1 + v2)**40",
        "(.)**3",
        "*".join(f"v{i}" for i in range(30)),
        "C(a):C(b)",
        "text*C(b)",
        "poly(v0, 10**6)",
        "bs(v0, df=900):bs(v1, df=900)",
    ],
    ids=lambda right: right[:20],
)
def test_a_formula_is_refused_before_it_expands(right, monkeypatch):
    monkeypatch.setattr("spconfound_lit.design.formula._build", only_the_outcome)
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(2000, 31))).add_prefix("v")
    table["a"], table["b"] = np.arange(2000) % 1000, np.arange(2000) // 2
    with pytest.raises(sc.InputError, match="limit"):
        make_design(f"v30 ~ {right}", table.assign(text=table["a"].map("id{}".format)))


def only_the_outcome(terms, rows):
    assert list(rows) == ["v30"], "the right side was about to be built"
    return terms.get_model_matrix(rows)


@pytest.mark.parametrize(
    ("right", "exposure", "caution"),
    [
        ("x * urban", "x", "'x' interacts with 'urban'"),
        ("log(x) * g", "x", "'x' interacts with 'g'"),
        ("x + I(x * urban)", "x", "'x' interacts with 'urban'"),
        ("x:z", "x", "'x' interacts with 'z'"),
        ("x + I(x**2)", "x", r"'x' is also in 'I\(x \*\* 2\)'"),
    ],
)
def test_an_exposure_in_an_interaction_is_not_called_the_effect(
    right, exposure, caution, t, tmp_path
):
    with pytest.warns(sc.DataWarning, match=caution):
        comparison = sc.compare(f"y ~ {right}", t, exposure=exposure, methods="nonspatial")
    comparison.to_html(tmp_path / "report.html")
    assert re.search(caution, " ".join(str(comparison).split()))
    assert "(not its whole effect)</h1>" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("right", "exposure"),
    [("x + z * g", "x"), ("I(x / pop) + log(pop)", "x"), ("bs(x, df=3)", "x"), ("g + x", "g")],
)
def test_other_exposures_get_no_caution(right, exposure, t):
    assert "Caution" not in str(
        sc.compare(f"y ~ {right}", t, exposure=exposure, methods="nonspatial")
    )


def fitted(formula, table):
    return sc.fit_matern(formula, table, coords=("e", "n"), crs="planar", **SHORT)


unresolved = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


@unresolved
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(x - x.mean())",
        "y ~ I(x / np.max(x)) + I(z > z.median())",
        "center(y) ~ scale(`a b`)",
        "I(y / y.std()) ~ x + g",
    ],
)
def test_prediction_and_scores_use_the_fitted_transformation(formula, t, tmp_path):
    """The same model, with its columns computed beforehand, must give the same answers."""
    design = make_design(formula, t)
    plain = (
        t[["e", "n"]]
        .assign(y=design.Y[:, 0])
        .join(pd.DataFrame(design.X[:, 1:]).add_prefix("v"))
    )
    expected, rows = fitted("y ~ .", plain), t.nlargest(3, "x").index
    fitted(formula, t).save(tmp_path / "fit.nc")
    fit = sc.load(tmp_path / "fit.nc")
    assert_allclose(fit.predict(t.loc[rows]), expected.predict(plain.loc[rows]))
    assert_allclose(fit.crps(t.loc[rows]), expected.crps(plain.loc[rows]))


@unresolved
def test_new_rows_that_cannot_be_transformed_are_refused(t):
    with pytest.raises(sc.InputError, match=r"depends on the other rows.*center"):
        fitted("y ~ x.rank()", t).predict(t[:3])
    with (
        pytest.warns(sc.DataWarning, match="-999"),
        pytest.raises(sc.InputError, match="missing"),
    ):
        fitted("y ~ x", t).predict(t[:1].assign(x=-999))


def test_a_format_2_fit_still_scores_a_plain_outcome_and_refuses_a_centred_one(t):
    fit = sc.load(Path(__file__).parent / "formats" / "fit-2-mgrf.nc")
    design = fit._record.design
    rows = design.source.columns[:3].assign(**{design.outcomes[0]: design.Y[:3, 0]})
    assert design.outcomes[0] not in design.source.columns
    assert_allclose(new_columns(design, rows, outcome=True), design.Y[:3])
    centred = replace(design, formula=f"center({design.outcomes[0]}) ~ 1")
    with pytest.raises(sc.InputError, match="depends on the other rows"):
        new_columns(centred, rows[:1], outcome=True)


@unresolved
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(x + (open('made', 'w') is None))",
        "y ~ x.to_csv('made')",
        "y ~ np.save('made', x)",
        "y ~ I(np.lib.npyio.savetxt('made', x))",
        "y ~ x.pipe(eval)",
        "y ~ {[open('made', 'w') for _ in x]}",
        "{open('made', 'w').write(y)} ~ x",  # formulaic runs this while it parses
        "y ~ scale(x, center='\" + str(open(chr(109), chr(119))) + \"')",  # and pastes this into code
    ],
)
def test_a_saved_fit_runs_no_code(formula, t, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = fitted("y ~ x", t)._record
    save_record(replace(record, design=replace(record.design, formula=formula)), "fit.nc")
    for use in (sc.load("fit.nc").predict, sc.load("fit.nc").crps):
        with pytest.raises(sc.InputError, match="never run"):
            use(t[:3])
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@unresolved
def test_a_fit_of_ones_own_may_use_any_python(t):
    assert_allclose(
        *(fitted(f"y ~ {x}", t).predict(t[:3]) for x in ("x.map(lambda v: v * v)", "I(x**2)"))
    )


@unresolved
def test_new_rows_take_the_fitted_types(t, tmp_path):
    t = t.assign(k=np.arange(80) % 3 + 1, band=pd.cut(t["z"], 3), code=["10", "20"] * 40)
    fit = fitted(
        "y ~ k + band + I(code == '10') + g.map({'p': 0, 'q': 1}):x",
        t.astype({"k": "category"}),
    )
    fit.save(tmp_path / "fit.nc")
    expected = fit.predict(t.astype({"k": "category"})[:3])
    assert_allclose(sc.load(tmp_path / "fit.nc").predict(t[:3]), expected)
    with pytest.raises(sc.InputError, match="'code' held text"):
        fit.predict(t.astype({"code": int}))
