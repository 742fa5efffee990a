"""The scale profile, the bounds and the report's summary, with the data that are awkward for them."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from extensions import Gamma
from scipy import special

import spconfound_lit as sc
from spconfound_lit.comparison.bounds import omittable
from spconfound_lit.comparison.narrative import summary
from spconfound_lit.comparison.paragraph import as_python
from spconfound_lit.design.reading import make_design
from spconfound_lit.methods.leroux import LEROUX
from spconfound_lit.methods.nonspatial import NONSPATIAL
from spconfound_lit.space.graph import grid

pytestmark = pytest.mark.filterwarnings(  # the comparison's own fits are not what is tested
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
GRAPH, QUICK = grid(14, 14), {"draws": 200, "chains": 1, "seed": 1}
W = GRAPH.adjacency.toarray()
LAM, GAMMA = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)


def world(repeats=1, years=1):
    """The slope is 0.9 over the coarsest third of the scales, and 0.3 over the rest."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(years, 196))
    hidden = 0.6 * x @ GAMMA * (np.quantile(LAM, 1 / 3) > LAM) @ GAMMA.T
    table = pd.DataFrame({"x": x.ravel(), "eta": (0.3 * x + hidden).ravel()})
    table = table.assign(area=table.index % 196, year=table.index // 196)
    table = table.loc[table.index.repeat(repeats)].reset_index(drop=True)
    size, g = rng.lognormal(0, 1.2, len(table)), rng.integers(6, size=len(table))
    table = table.assign(size=size, g=g, z=rng.normal(size=len(table)), se=0.3 / size**0.5)
    counts = rng.poisson(8 * size * np.exp(table["eta"]))
    return table.assign(
        y=rng.normal(table["eta"], table["se"]),
        grouped=rng.normal(table["eta"] + g + np.sin(2 * table["z"]), 0.3),
        small=rng.poisson(size * np.exp(table["eta"])),
        hidden=np.where(counts < 10, np.nan, counts),
        E=8 * size,
        ill=rng.binomial(1, special.expit(table["eta"] - 1)),
    )


@pytest.mark.parametrize(
    ("formula", "options", "shape"),
    [
        ("y ~ x", {"family": sc.Gaussian(weights="size")}, {}),
        ("y ~ x", {"family": sc.Gaussian(se="se")}, {}),
        ("y ~ x", {"family": sc.Gaussian(weights="size"), "time": "year"}, {"years": 2}),
        ("grouped ~ x + (1|g) + s(z)", {}, {}),
        ("small ~ x", {"family": sc.Poisson("size")}, {}),
        ("hidden ~ x", {"family": sc.Poisson("E", censor_below=10)}, {}),
        ("ill ~ x", {"family": sc.Binomial()}, {"repeats": 12}),
    ],
)
@pytest.mark.slow
def test_the_profile_finds_the_planted_slopes(formula, options, shape):
    options = options | QUICK | {"graph": GRAPH, "area": "area", "methods": "nonspatial"}
    comparison = sc.compare(formula, world(**shape), exposure="x", **options)
    bands = comparison.scale_profile()
    assert (abs(bands["slope"] - [0.9, 0.9, 0.3, 0.3, 0.3, 0.3]) < 4 * bands["se"]).all()
    assert comparison.scale_test().item() < 0.01
    assert "spillover" in repr(comparison.scale_test())
    assert comparison.sensitivity()["alpha"].item() == bands["slope"].iloc[-1]


def test_each_outcome_and_exposure_has_its_own_profile_and_bounds():
    table = world().assign(
        other=lambda t: t["z"] + np.cos(t.index**2).where(t.index > 9) / 10,
        c=np.arange(196) % 5,
    )
    options = QUICK | {"graph": GRAPH, "area": "area", "methods": "nonspatial"}
    comparison = sc.compare("y + other ~ x + z + c", table, exposure=["x", "z"], **options)
    slopes = comparison.scale_profile()["slope"].groupby(["outcome", "term"]).mean()
    assert slopes.tolist() == pytest.approx([0, 1, 0.5, 0], abs=0.1)
    ends = ["lower", "upper"]
    np.testing.assert_allclose(comparison.bounds(0)[ends], comparison.table()[ends])
    assert (
        len(comparison.plot_bounds().get_yticklabels()) == len(summary(comparison._found)) == 4
    )


def test_bands_are_labelled_in_kilometres():
    counties = sc.datasets.midwest()
    options = {"exposure": "college", "methods": "nonspatial"} | QUICK
    comparison = sc.compare("child_poverty ~ college", counties, **options)
    widths = comparison.scale_profile()["bandwidth"]
    assert 100 < widths.iloc[0] < 300
    assert 30 < widths.iloc[-1] < 50  # a county is about 40 km across
    assert "in km" in comparison.plot_profile().get_xlabel()


def test_every_methods_shifts_follow_its_own_priors():
    table = world().assign(z=lambda t: t["z"] + t["x"], y=lambda t: t["y"] + t["z"])
    priors = {"leroux": sc.LerouxPriors(beta_sd={"z": 5, "x": 1e-3}, beta_mean={"x": 0})}
    comparison = sc.compare(
        "y ~ x + z", table, exposure="x", graph=GRAPH, area="area", priors=priors, **QUICK
    )
    shifts = comparison.omissions()["shift"].xs("z", level="omitted")
    assert shifts.index.tolist() == list(comparison.fits)
    assert abs(shifts.pop("leroux")) < 0.01  # its prior holds the slope at zero
    assert (
        shifts.drop(["affine", "spectral"]).between(0.6, 1.4).all()
    )  # those two are vague here


@pytest.mark.parametrize(
    ("formula", "call", "message"),
    [
        ("y ~ x", lambda c: c.bounds(), "no covariate to leave out"),
        ("y ~ x + z", lambda c: c.bounds(-1), "strength"),
        ("y ~ x + z", lambda c: c.bounds(methods="leroux"), "nonspatial"),
        ("y ~ x + z", lambda c: c.omissions(groups=["z"]), "must be a dict"),
        ("y ~ x + z", lambda c: c.omissions(groups={"a": ["x"]}), "'x' is not a covariate"),
        ("y ~ x + z + se", lambda c: c.omissions(groups={"z": ["se"]}), "Rename the group"),
        ("y ~ x", lambda c: c.sensitivity(benchmark=True), "no benchmark"),
    ],
)
def test_what_cannot_be_bounded_is_refused(formula, call, message):
    comparison = sc.compare(
        formula, world(), exposure="x", graph=GRAPH, area="area", methods="nonspatial", **QUICK
    )
    with pytest.raises(sc.InputError, match=message):
        call(comparison)


OWN = replace(LEROUX, name="our model", title="Ours", source="", lead=0)


def report_of(comparison, folder):
    comparison.to_html(path := folder / "report.html")
    return html.unescape(path.read_text("utf-8"))


def test_the_reproducing_call_runs_with_the_users_own_parts(tmp_path):
    table = world(repeats=2).assign(positive=lambda t: np.exp(t["eta"] + t["z"] / 5))
    options = QUICK | {
        "graph": GRAPH,
        "area": "area",
        "inference": "laplace",
        "family": Gamma(),
    }
    options |= {
        "methods": ["nonspatial", OWN],
        "priors": {OWN.name: sc.LerouxPriors(rho=(2, 2))},
    }
    comparison = sc.compare("positive ~ x + slope(x, g)", table, exposure="x", **options)
    page = report_of(comparison, tmp_path)
    call = re.search("<pre>(.*)</pre>", page, re.S)[1]
    assert "not in the library: Gamma, RandomSlope and my_our_model." in call
    assert "with our own code for Ours." in page
    exec(call, given := {"data": table, "graph": GRAPH, "Gamma": Gamma, "my_our_model": OWN})
    assert given["comparison"].table().equals(comparison.table())


def test_the_reproducing_call_leaves_the_names_of_columns_alone():
    assert as_python("family", sc.Gaussian(weights="Pop(2020)", se="inf")) == (
        "sc.Gaussian(weights='Pop(2020)', se='inf')"
    )


def test_an_outside_term_is_a_covariate_unless_it_holds_the_exposure():
    design = make_design("y ~ x + z + slope(x, g) + slope(z, g)", world(), GRAPH, "area")
    assert list(omittable(design, ["x"])) == ["z", "slope(z, g)"]
    assert omittable(design, ["x"], {"both": "z"}) == {"both": ["z", "slope(z, g)"]}


def test_an_outside_method_is_not_taken_for_one_of_ours(tmp_path):
    def refuse(request):
        raise sc.InputError("These data are not for it.")

    options = QUICK | {"graph": GRAPH, "area": "area", "exposure": "x"}
    plain, fussy = (replace(NONSPATIAL, name=name) for name in ("plain", "fussy"))
    methods = [plain, replace(fussy, fit=refuse), "leroux"]
    comparison = sc.compare("y ~ x", world(), methods=methods, **options)
    assert list(comparison.failed) == ["fussy"]
    assert comparison.diagnostics()["variance_inflation"].isna().all()

    namesake = replace(NONSPATIAL, name="leroux")
    pilot = sc.compare("y ~ x", world(repeats=2), methods=namesake, **options).threshold()
    assert "rho" in pilot.fit.hyperparameters().index
    with pytest.raises(sc.InputError, match="Two of the methods are named 'leroux'"):
        sc.compare("y ~ x", world(), methods=["leroux", namesake], **options)

    timed = replace(OWN, needs=["time"])
    comparison = sc.compare("y ~ x", world(years=2), methods=timed, time="year", **options)
    assert "The within estimate" not in report_of(comparison, tmp_path)
