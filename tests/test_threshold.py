"""The threshold m*: another implementation's answers, properties, and bad input."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_mean_matches

import spconfound_lit as sc
from spconfound_lit.space.graph import from_pairs, grid
from spconfound_lit.space.laplacian import laplacian
from spconfound_lit.space.precision import leroux_precision
from spconfound_lit.studies import rows_per_area as study

OPTIONS = {"rho": 0.8, "tau2": 0.5, "sigma2": 1.0}


def test_every_answer_of_spthreshold(outside):
    """The output of the authors' R package, SpThreshold 0.1.0."""
    folder = outside / "reference" / "multilevel"
    for row in pd.read_csv(folder / "m_star.csv").itertuples():
        data, edges = (
            pd.read_csv(folder / f"{row.set}_data.csv"),
            folder / f"{row.set}_edges.csv",
        )
        options = {
            "rho": row.rho,
            "tau2": row.tau2,
            "sigma2": row.sigma2,
            "tolerance": row.gamma,
        }
        assert sc.m_star(data["x"], data["area"], edges, **options) == row.m_star


@pytest.mark.parametrize("exact", [False, True])
def test_units_order_and_repeats_do_not_matter(exact):
    rng, graph = np.random.default_rng(1), grid(6, 6)
    area = rng.integers(33, size=150)
    x = rng.normal(size=150) + rng.normal(size=36)[area]
    expected = sc.m_star(x, area, graph, **OPTIONS, exact=exact)
    assert expected > 2
    rows = rng.permutation(
        np.r_[:150, np.flatnonzero(area < 10)]
    )  # some areas count twice over
    ids = [f"{i:03}" for i in area[rows]]
    assert sc.m_star(1e6 - 1e-2 * x[rows], ids, graph, **OPTIONS, exact=exact) == expected


def test_empty_areas_take_a_mean_of_zero():
    # Area means -1, (0), 1 and within variance 3: the sum is (2 - 2) / 4 on a path...
    x, area = [-1 - 3**0.5, -1 + 3**0.5, 1 - 3**0.5, 1 + 3**0.5], [0, 0, 2, 2]
    assert sc.m_star(x, area, grid(1, 3), **OPTIONS) == 2
    # ...and (2 - 6) / 4 on a triangle, where w = 2 × 3 / 4.
    triangle = from_pairs(range(3), [0, 0, 1], [1, 2, 2])
    assert sc.m_star(x, area, triangle, **OPTIONS) == np.ceil(0.8 * 1 / (0.05 * 0.5 * 1.5))


@pytest.mark.parametrize("within", [0, 1])
def test_exact_threshold_is_where_dense_variances_cross(within):
    graph, means = grid(1, 4), np.array([-3.0, -1, 1, 3])
    options = {"rho": 0.12, "tau2": 0.3, "sigma2": 1.0, "tolerance": 0.03 if within else 0.06}
    x = np.repeat(means, 2) + within * np.tile([-1, 1], 4)
    m = sc.m_star(x, np.repeat(range(4), 2), graph, **options, exact=True)

    def difference(m):
        """Within-area contrasts add m times their variance; area means have a dense covariance."""
        covariances = (
            0.3 * np.linalg.inv(leroux_precision(graph, rho).toarray()) for rho in (0, 0.12)
        )
        P = [
            4 * m * within + means @ np.linalg.solve(c + np.eye(4) / m, means)
            for c in covariances
        ]
        return abs(P[0] / P[1] - 1)

    failing = [size for size in range(1, 300) if difference(size) > options["tolerance"]]
    assert m == max(failing, default=1) + 1


@pytest.mark.slow
def test_a_million_areas():
    graph, rng = grid(1000, 1000), np.random.default_rng(1)
    area = np.repeat(np.arange(10**6), 2)
    x = rng.normal(size=10**6)[area] + np.tile([-1, 1], 10**6)
    # Independent means have an average eigenvalue equal to the mean degree, and d = w.
    expected = 0.8 * (graph.degrees.mean() - 1) / (0.05 * 0.5)
    assert sc.m_star(x, area, graph, **OPTIONS) == pytest.approx(expected, abs=2)
    assert 0.8 * expected < sc.m_star(x, area, graph, **OPTIONS, exact=True) < expected


@pytest.mark.parametrize("function", [sc.m_star, sc.variance_difference])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [0.1] * 4}, "x is constant"),
        ({"x": [1, 2, np.nan, 4]}, "missing or infinite in 1 row"),
        ({"x": list("abcd")}, "x must hold numbers"),
        ({"area": [0, 1]}, "one entry for each observation"),
        ({"area": [0, 1, 2, 9]}, "cannot be found on the map: 9"),
        ({"area": [0, 1, 2, None]}, "no area id in 1 row"),
        ({"rho": 1}, r"rho must be a number in \[0, 1\)"),
        ({"rho": -0.1}, r"rho must be a number in \[0, 1\)"),
        ({"tau2": 0}, "tau2 must be"),
        ({"sigma2": -1}, "sigma2 must be"),
    ],
)
def test_bad_arguments_are_named(function, change, message):
    with pytest.raises(sc.InputError, match=message):
        function(
            **{"x": [1, 2, 3, 5], "area": [0, 0, 1, 2], "graph": grid(1, 3)} | OPTIONS | change
        )


def test_tolerance_must_be_positive(counties):
    with pytest.raises(sc.InputError, match="tolerance must be"):
        sc.m_star([1, 2], [0, 1], grid(1, 2), **OPTIONS, tolerance=0)
    with pytest.raises(sc.InputError, match="tolerance must be"):
        sc.threshold("PctBach ~ PctPov", counties, exposure="PctPov", tolerance=-1)


@pytest.mark.parametrize(
    ("m", "tau2", "covariate"), [(200, 0.95, "C3"), (1, 0.05, "C2"), (10, 0.05, "C3")]
)
def test_the_studys_quadrature_on_its_largest_trees(m, tau2, covariate):
    rng = np.random.default_rng(1)
    tree = study.random_tree(400, rng)
    lam, Gamma = np.linalg.eigh(laplacian(tree).toarray())
    x, y = study.simulate(
        {"m": m, "rho": 0.95, "tau2": tau2, "covariate": covariate}, lam, Gamma, rng
    )
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "area": np.repeat(np.arange(400), m)})
    options = {"graph": tree, "area": "area", "standardize": False, "draws": 10_000, "seed": 1}
    mean, variance = study.slope_posteriors(x, y, lam, Gamma)[0]
    assert_mean_matches(
        sc.fit_leroux("y ~ x", table, **options).summary().loc["x"],
        mean,
        variance**0.5,
        digits=9,
    )
