"""The problems that the benchmark times. Each returns a map and a function that fits it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.fft import idctn

import spconfound_lit as sc
from spconfound_lit.space.graph import grid

Case = tuple[sc.Graph, Callable[..., sc.Fit]]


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


CASES: dict[str, Callable[[], Case]] = {
    "Leroux, 55 × 55 grid": lambda: leroux_case(55, np.arange(55**2)),
}
