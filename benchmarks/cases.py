"""The problems that the benchmark times. Each returns a map and a function that fits it."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.fft import idctn
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import factorized
from scipy.spatial import Delaunay

import spconfound_lit as sc
from spconfound_lit.datasets.downloads import Supermarkets, county_variables
from spconfound_lit.space.graph import from_pairs, grid
from spconfound_lit.space.laplacian import incidence
from spconfound_lit.studies.field_study import simulate as simulate_fields
from spconfound_lit.studies.spectral_study import simulate as simulate_spectral
from spconfound_lit.studies.supermarkets import fit_variant
from spconfound_lit.theory.joint_car import joint_precision

# The map of the yardstick, and a function that gives a fit or a comparison.
Case = tuple[sc.Graph, Callable[..., sc.Fit | sc.Comparison]]


def leroux_field(side: int, rho: float, rng: np.random.Generator) -> np.ndarray:
    """A draw on a square rook grid, whose Laplacian has cosines for eigenvectors."""
    path = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    precision = rho * (path[:, None] + path) + 1 - rho
    return idctn(rng.normal(size=(side, side)) / np.sqrt(precision), norm="ortho").ravel()


def leroux_case(side: int, area: np.ndarray) -> Case:
    """Three covariates, half of whose variance is spatial, on rows in the given areas."""
    rng, graph = np.random.default_rng(1), grid(side, side)
    table = pd.DataFrame({"area": area})
    for name in ("x1", "x2", "x3"):
        smooth = leroux_field(side, 0.9, rng)
        table[name] = (smooth / smooth.std())[area] + rng.normal(size=len(area))
    signal = table[["x1", "x2", "x3"]] @ [0.5, -0.3, 0.1] + leroux_field(side, 0.9, rng)[area]
    table["y"] = signal + 0.5 * rng.normal(size=len(area))
    return graph, partial(sc.fit_leroux, "y ~ x1 + x2 + x3", table, graph=graph, area="area")


def unbalanced(rows: int) -> np.ndarray:
    """The area of each row, with areas whose sizes differ a hundredfold."""
    rng = np.random.default_rng(2)
    sizes = rng.lognormal(0, 0.8, 55**2)
    return rng.choice(55**2, rows, p=sizes / sizes.sum())


def bym2_case(side: int) -> Case:
    """Three outcomes with different spatial shares, and 16 covariates."""
    rng, graph = np.random.default_rng(1), grid(side, side)
    smooth = np.column_stack([leroux_field(side, 0.99, rng) for _ in range(19)])
    smooth /= smooth.std(axis=0)
    X, r = smooth[:, :16] + rng.normal(size=(side**2, 16)), np.array([0.9, 0.7, 0.4])
    latent = smooth[:, 16:] * np.sqrt(r) + rng.normal(size=(side**2, 3)) * np.sqrt(1 - r)
    Y = X @ rng.normal(size=(16, 3)) + latent @ rng.normal(size=(3, 3))
    table = pd.DataFrame(Y).add_prefix("y").join(pd.DataFrame(X).add_prefix("x"))
    return graph, partial(
        sc.fit_bym2, "y0 + y1 + y2 ~ .", table, graph=graph, area=range(len(table))
    )


def poisson_case(side: int, **options: object) -> Case:
    """About 20 expected cases in each area, and three covariates."""
    rng, graph = np.random.default_rng(1), grid(side, side)
    table = pd.DataFrame({"E": rng.lognormal(np.log(20), 0.5, side**2)})
    for name in ("x1", "x2", "x3"):
        table[name] = leroux_field(side, 0.9, rng) + 0.7 * rng.normal(size=side**2)
    eta = table[["x1", "x2", "x3"]] @ [0.3, -0.2, 0.1] + 0.7 * leroux_field(side, 0.9, rng)
    table["y"] = rng.poisson(table["E"] * np.exp(eta))
    return graph, partial(
        sc.fit_leroux,
        "y ~ x1 + x2 + x3",
        table,
        graph=graph,
        area=range(len(table)),
        family=sc.Poisson("E"),
        **options,
    )


def weighted_case(side: int) -> Case:
    """Noise that shrinks with population, in areas whose sizes are as unequal as US counties'."""
    rng, graph = np.random.default_rng(1), grid(side, side)
    table = pd.DataFrame({"people": rng.lognormal(0, 1.4, side**2)})
    for name in ("x1", "x2", "x3"):
        table[name] = leroux_field(side, 0.9, rng) + 0.7 * rng.normal(size=side**2)
    signal = table[["x1", "x2", "x3"]] @ [0.5, -0.3, 0.1] + leroux_field(side, 0.9, rng)
    table["y"] = rng.normal(signal, 0.5 / np.sqrt(table["people"]))
    family = sc.Gaussian(weights="people")
    return graph, partial(
        sc.fit_leroux,
        "y ~ x1 + x2 + x3",
        table,
        graph=graph,
        area=range(len(table)),
        family=family,
    )


def supermarkets() -> Supermarkets:
    """Real data, from the folder that SPCONFOUND_SUPERMARKETS names, or else downloaded."""
    return sc.datasets.supermarkets(os.environ.get("SPCONFOUND_SUPERMARKETS"))


def county_case(years: int = 1, **options: object) -> Case:
    """The Poisson case on the US county map, whose real expected counts get a median of 20.

    With several years, the field keeps 0.8 of last year's.
    """
    rng, study = np.random.default_rng(1), supermarkets()
    n, E = len(study.graph), study.data["Expected"].to_numpy()
    graph = from_pairs(range(n), *study.graph.edges.T)
    root = sparse.vstack([0.9**0.5 * incidence(graph), 0.1**0.5 * sparse.eye_array(n)])
    solve = factorized(sparse.csc_array(root.T @ root))

    def field() -> np.ndarray:
        return solve(root.T @ rng.normal(size=root.shape[0]))

    table = pd.DataFrame(
        {"area": np.tile(range(n), years), "E": np.tile(20 * E / np.median(E), years)}
    )
    for name in ("x1", "x2", "x3"):
        table[name] = np.tile(field(), years) + 0.7 * rng.normal(size=len(table))
    fresh = [(0.7 if years == 1 else 0.4) * field() for _ in range(years)]
    effects = np.concatenate(list(accumulate(fresh, lambda last, new: 0.8 * last + new)))
    table["y"] = rng.poisson(
        table["E"] * np.exp(table[["x1", "x2", "x3"]] @ [0.3, -0.2, 0.1] + effects)
    )
    if years > 1:
        table["year"], options["time"] = np.repeat(range(years), n), "year"
    options |= {"graph": graph, "area": "area", "family": sc.Poisson("E")}
    return graph, partial(sc.fit_leroux, "y ~ x1 + x2 + x3", table, **options)


def study_case(
    model: Callable[..., object] = sc.fit_leroux, family: type = sc.Poisson, **options: object
) -> Case:
    """Real deaths in the US counties, on an exposure, 18 covariates, state effects and an offset."""
    variables, expected, graph = county_variables()
    data, names = supermarkets().data, list(variables)
    names = [*names[:15], "EP_UNEMP", "EP_DISABL", "EP_MOBILE", "EP_UNINSUR"]
    table = variables[names].assign(y=data["Deaths"], E=expected, state=data["State"])
    formula = f"y ~ {' + '.join(names)} + factor(state) + offset(log(E))"
    return graph, partial(model, formula, table, graph=graph, family=family(), **options)


def with_report(*arguments: object, **options: object) -> sc.Comparison:
    """Four methods, their bounds and the report."""
    methods = ["nonspatial", "leroux", "spatial_plus", "fading"]
    comparison = sc.compare(*arguments, methods=methods, workers=1, **options)
    comparison.bounds()
    with TemporaryDirectory() as folder:
        comparison.to_html(Path(folder) / "report.html")
    return comparison


def wide_case(side: int = 174) -> Case:
    """The shape of the county study, on a grid with ten times as many areas and no outlines."""
    rng, (graph, fit) = np.random.default_rng(2), poisson_case(side, inference="laplace")
    table, (row, column) = fit.args[1], np.divmod(np.arange(side**2), side)
    for j in range(4, 20):
        table[f"x{j}"] = leroux_field(side, 0.9, rng) + 0.7 * rng.normal(size=side**2)
    table["state"] = 7 * (7 * row // side) + 7 * column // side
    formula = f"y ~ {' + '.join(table.filter(like='x'))} + factor(state)"
    return graph, partial(with_report, formula, table, exposure="x1", **fit.keywords)


def grouped_case(side: int = 17, groups: int = 500, rows: int = 5000) -> Case:
    """A comparison on rows that belong to areas, and to groups that cut across them."""
    rng = np.random.default_rng(3)
    graph, fit = leroux_case(side, rng.integers(side**2, size=rows))
    table = fit.args[1].assign(g=rng.integers(max(groups, 1), size=rows))
    table["y"] += rng.normal(0, 0.5, max(groups, 1))[table["g"]]
    formula = fit.args[0] + " + (1|g)" * bool(groups)
    return graph, partial(sc.compare, formula, table, exposure="x1", workers=1, **fit.keywords)


def panel_case(side: int = 10, years: int = 30) -> Case:
    """A comparison on a long panel, whose field keeps 0.8 of last year's."""
    rng = np.random.default_rng(3)
    graph, fit = leroux_case(side, np.tile(np.arange(side**2), years))
    fresh = [leroux_field(side, 0.9, rng) / 2 for _ in range(years)]
    table = fit.args[1].assign(year=np.repeat(range(1990, 1990 + years), side**2))
    table["y"] += np.concatenate(list(accumulate(fresh, lambda last, new: 0.8 * last + new)))
    options = fit.keywords | {"exposure": "x1", "time": "year", "workers": 1}
    return graph, partial(sc.compare, fit.args[0], table, **options)


def supermarket_case() -> Case:
    study = supermarkets()
    return study.graph, partial(fit_variant, study, "Affine-RS", draws=600)


def georgia_case() -> Case:
    """The README's example."""
    counties = sc.datasets.georgia()
    formula = "PctBach ~ PctPov + PctRural"
    return sc.as_graph(counties), partial(sc.compare, formula, counties, exposure="PctPov")


def torus_case(side: int) -> Case:
    """A draw from the affine model, on a grid whose opposite edges are joined."""
    rng, n, cells = np.random.default_rng(1), side**2, np.arange(side**2).reshape(side, side)
    after = [np.roll(cells, 1, axis).ravel() for axis in (0, 1)]
    graph = from_pairs(range(n), np.tile(cells.ravel(), 2), np.concatenate(after))
    lower = np.linalg.cholesky(joint_precision(graph, 0.25, 0.25, 0.8, 0.3, 0.3).toarray())
    u, e = np.split(solve_triangular(lower.T, rng.normal(size=2 * n)), 2)
    x = rng.normal(size=n)
    table = pd.DataFrame({"x": x, "z": x + e, "y": 2 * x + e + u + rng.normal(0, 0.5, n)})
    priors = sc.AffinePriors(surrogate="ring")
    return graph, partial(
        sc.fit_affine,
        "y ~ x + z",
        table,
        graph=graph,
        area=range(len(table)),
        exposure="z",
        priors=priors,
    )


def gaussian_case(
    side: int, model: Callable[..., object] = sc.fit_leroux, **options: object
) -> Case:
    """Any model, on the Leroux data with one row for each area."""
    graph, fit = leroux_case(side, np.arange(side**2))
    return graph, partial(model, *fit.args, **fit.keywords, **options)


def profile_only(*arguments: object, **options: object) -> sc.Comparison:
    """The scale profile, with the cheapest fit that a comparison can hold."""
    comparison = sc.compare(*arguments, methods="nonspatial", **options)
    comparison.scale_profile()
    return comparison


def spectral_case() -> Case:
    """One data set of the spectral study: nine exposures and five outcomes."""
    X, Y = simulate_spectral(1, 2, np.random.default_rng(1))
    exposures = pd.DataFrame(X[:, 1:]).add_prefix("x")
    table, graph = pd.DataFrame(Y).add_prefix("y").join(exposures), grid(20, 20)
    formula = "y0 + y1 + y2 + y3 + y4 ~ ."
    return graph, partial(
        sc.fit_spectral,
        formula,
        table,
        graph=graph,
        area=range(len(table)),
        exposure=list(exposures),
    )


def large_spectral_case(n: int = 10_149) -> Case:
    """The size of the paper's analysis, on a random triangulation."""
    rng = np.random.default_rng(1)
    corners = Delaunay(xy := rng.random((n, 2))).simplices
    graph = from_pairs(range(n), corners.ravel(), np.roll(corners, 1, axis=1).ravel())
    waves = np.sin(xy @ rng.normal(0, 8, (2, 9)))
    X = waves[:, :4] + rng.normal(size=(n, 4))
    Y = (
        X @ rng.normal(0, 0.3, (4, 5))
        + waves @ rng.normal(0, 0.3, (9, 5))
        + rng.normal(size=(n, 5))
    )
    exposures = pd.DataFrame(X).add_prefix("x")
    table, formula = (
        pd.DataFrame(Y).add_prefix("y").join(exposures),
        "y0 + y1 + y2 + y3 + y4 ~ .",
    )
    return graph, partial(
        sc.fit_spectral,
        formula,
        table,
        graph=graph,
        area=range(len(table)),
        exposure=list(exposures),
    )


def mgrf_case(sites: int = 500) -> Case:
    """A smooth exposure and a rough confounder. Points have no map, so the yardstick is a grid's."""
    rng, setting = np.random.default_rng(1), {"r_gamma": 0.1, "r_z": [0.9], "rho": [0.7]}
    table = simulate_fields(setting, rng, rng.random((sites, 2)))
    return grid(55, 55), partial(
        sc.fit_mgrf, "y ~ z1", table, exposure="z1", coords=("east", "north")
    )


def matern_case(n: int = 100_000) -> Case:
    """A field of random waves, on a mesh with far fewer nodes than there are sites."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(xy := rng.random((n, 2)), columns=["east", "north"])
    field = (
        np.cos(xy @ (5 * rng.standard_t(3, (2, 50))) + rng.uniform(0, 7, 50)).sum(axis=1) / 5
    )
    table["x"] = rng.normal(size=n)
    table["mean"] = table["x"] + field
    table["y"] = rng.normal(table["mean"], 0.5)
    return grid(55, 55), partial(
        sc.fit_matern, "y ~ x", table, coords=("east", "north"), mesh=5000
    )


def diseases_case(side: int = 55) -> Case:
    """Three Poisson outcomes, whose fields share half of their variance."""
    rng, (graph, fit) = np.random.default_rng(2), poisson_case(side, inference="laplace")
    table, shared = fit.args[1], leroux_field(side, 0.9, rng)
    for name in "abc":
        field = (shared + leroux_field(side, 0.9, rng)) / 2
        table[name] = rng.poisson(table["E"] * np.exp(0.3 * table["x1"] + field))
    return graph, partial(sc.fit_bym2, "a + b + c ~ x1 + x2 + x3", table, **fit.keywords)


def monitors_case(sites: int = 2000, years: int = 9) -> Case:
    """A field of random waves, which keeps 0.8 of last year's."""
    rng = np.random.default_rng(1)
    places = pd.DataFrame(xy := rng.random((sites, 2)), columns=["east", "north"])
    waves = np.cos(xy @ (5 * rng.standard_t(3, (2, 200))) + rng.uniform(0, 7, 200)) / 10
    heights = accumulate(
        rng.normal(size=(years, 200)), lambda last, new: 0.8 * last + 0.6 * new
    )
    table = pd.concat(
        [places.assign(year=t, field=waves @ z) for t, z in enumerate(heights)],
        ignore_index=True,
    )
    table["x"] = rng.normal(size=len(table))
    table["y"] = rng.normal(table["x"] + table["field"], 0.5)
    return grid(55, 55), partial(
        sc.fit_matern, "y ~ x", table, coords=("east", "north"), time="year"
    )


def warm_up() -> None:
    """Pay for the lazy imports, and load the compiled loops."""
    table = pd.DataFrame({"y": np.arange(1024) % 7 + 20})
    with warnings.catch_warnings(action="ignore"):
        sc.fit_nonspatial("y ~ x", table.assign(x=np.arange(1024) % 5))
        sc.fit_leroux(
            "y ~ 1",
            table,
            graph=grid(32, 32),
            area=range(1024),
            family=sc.Poisson(),
            draws=4,
            progress=False,
        )


# These are fitted once.
LARGE: dict[str, Callable[[], Case]] = {
    "Affine, the supermarket data, draws=600": supermarket_case,
    "Spectral, 400 areas, 9 exposures, 5 outcomes": spectral_case,
    "Spectral, 400 areas, 4 exposures, 5 outcomes": lambda: large_spectral_case(400),
    "Spectral, 10,149 areas, 4 exposures, 5 outcomes": large_spectral_case,
    "MGRF, 500 sites": mgrf_case,
    "MGRF, 3,000 sites": lambda: mgrf_case(3000),
    "Matérn, 100,000 sites, mesh=5000": matern_case,
    "Poisson Leroux, the county study": study_case,
    "compare, 289 areas, no groups": lambda: grouped_case(groups=0),
    "compare, 289 areas, 500 groups": grouped_case,
    "compare, 2,916 areas, 5,000 groups": lambda: grouped_case(54, 5000, 50_000),
    "compare, 100 areas, 30 years": panel_case,
    "compare, 1,024 areas, 30 years": lambda: panel_case(32),
    "Laplace, 30,276 areas: four methods, bounds and report": wide_case,
    "Matérn, 2,000 sites, 9 years": monitors_case,
    "Laplace, 3 Poisson outcomes, 55 × 55 grid": diseases_case,
    "compare, every method, 55 × 55 grid": lambda: gaussian_case(
        55, sc.compare, exposure="x1", workers=1
    ),
    "Leroux, 10,000 areas": lambda: gaussian_case(100),
    "Leroux, 99,856 areas": lambda: gaussian_case(316),
    "Leroux, 1,000,000 areas": lambda: gaussian_case(1000),
    "BYM2, 10,000 areas": lambda: gaussian_case(100, sc.fit_bym2),
    "BYM2, 99,856 areas": lambda: gaussian_case(316, sc.fit_bym2),
    "BYM2, 1,000,000 areas": lambda: gaussian_case(1000, sc.fit_bym2),
    "Poisson Leroux, 99,856 areas, draws=400": lambda: poisson_case(316, draws=400),
    "Poisson Leroux, US counties, 10 years": lambda: county_case(10),
    "Laplace, Poisson Leroux, US counties, 10 years": lambda: county_case(
        10, inference="laplace"
    ),
    "Laplace, Poisson Leroux, 99,856 areas": lambda: poisson_case(316, inference="laplace"),
    "Fading, 55 × 55 grid": lambda: gaussian_case(55, sc.fit_fading, exposure="x1"),
    "Fading, 99,856 areas": lambda: gaussian_case(316, sc.fit_fading, exposure="x1"),
    "Spatial+, 99,856 areas": lambda: gaussian_case(316, sc.fit_spatial_plus, exposure="x1"),
    "Scale profile, 99,856 areas": lambda: gaussian_case(316, profile_only, exposure="x1"),
}
CASES: dict[str, Callable[[], Case]] = {
    "Laplace, the county study: four methods, bounds and report": lambda: study_case(
        with_report, exposure="PCT_HHNV1MI", inference="laplace"
    ),
    "Laplace, Poisson Leroux, the county study": lambda: study_case(inference="laplace"),
    "Laplace, negative binomial Leroux, the county study": lambda: study_case(
        family=sc.NegativeBinomial, inference="laplace"
    ),
    "Leroux, 55 × 55 grid": lambda: leroux_case(55, np.arange(55**2)),
    "Weighted Leroux, 55 × 55 grid": lambda: weighted_case(55),
    "Leroux, 400 areas of 20 rows": lambda: leroux_case(20, np.repeat(np.arange(400), 20)),
    "Leroux, 30,000 rows in 3,025 unequal areas": lambda: leroux_case(55, unbalanced(30_000)),
    "Leroux, 1,000,000 rows in the same areas": lambda: leroux_case(55, unbalanced(10**6)),
    "BYM2, 3 outcomes, 16 covariates, 55 × 55 grid": lambda: bym2_case(55),
    "Poisson Leroux, 55 × 55 grid": lambda: poisson_case(55),
    "Poisson Leroux, US counties": county_case,
    "Laplace, Poisson Leroux, 55 × 55 grid": lambda: poisson_case(55, inference="laplace"),
    "Laplace, Poisson Leroux, US counties": lambda: county_case(inference="laplace"),
    "compare, Georgia": georgia_case,
} | LARGE
