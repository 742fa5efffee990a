"""Time models beside TMB, on the same data and priors, and write a CSV.

Rscript, with TMB and a C++ compiler, must be on the path.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cases
import numpy as np
import pandas as pd
from racing import run_races
from scipy import io, linalg, sparse

import spconfound_lit as sc
from spconfound_lit.space.laplacian import laplacian
from spconfound_lit.space.mesh import Elements, as_mesh, extent
from spconfound_lit.studies.field_study import simulate as simulate_fields
from spconfound_lit.theory.pc_prior import PCPrior

HERE = Path(__file__).parent.resolve()
# Our fit, the name of TMB's model, and its data and starting values.
Race = tuple[Callable[..., sc.Fit], str, dict[str, Any]]


def on_areas(case: cases.Case) -> Race:
    graph, fit = case
    table, L = fit.args[1], laplacian(graph)
    X = pd.get_dummies(
        table.drop(columns=["y", "E", "area", "year"], errors="ignore"), drop_first=True
    )
    arrays = {"X": X.astype(float), "y": table["y"].fillna(0), "G": L}
    arrays["E"] = table["E"] * table["y"].notna()  # so that a missing count has no say
    arrays |= {"Psi": sparse.eye_array(len(table)), "values": linalg.eigvalsh(L.toarray())}
    arrays |= {"h": [-1, 0, 0.5][: 2 + ("year" in table)], "u": np.zeros(len(table))}
    priors = sc.LerouxPriors(tau2=(1, 0.01))
    return partial(fit, priors=priors, inference="laplace"), "leroux", arrays


def on_points(model: str, counts: bool = False) -> Race:
    rng = np.random.default_rng(1)
    xy = rng.random((1000, 2))
    table = simulate_fields(
        {"r_gamma": 0.1, "r_z": [0.9], "rho": [0.7], "nugget": 0.1}, rng, xy
    )
    options: dict[str, Any] = {"exposure": "z1"} if model == "mgrf" else {}
    elements = Elements(as_mesh(None, xy), extent(xy))
    C, G = elements.powers[:2]
    arrays = {
        "X": table[["z1"]],
        "G": G,
        "mass": elements.mass,
        "Psi": elements.mesh.projection(xy),
    }
    arrays["values"], n = linalg.eigvalsh(G.toarray(), C.toarray()), len(elements.mass)
    if counts:
        table["y"], arrays["E"] = rng.poisson(np.exp(3 + table["y"] / 2)), np.ones(len(table))
        options = {"family": sc.Poisson(), "inference": "laplace"}
    arrays |= {"y": table["y"], "h": [0.3, 0, -1][: 3 - counts], "u": np.zeros(n)}
    if model == "mgrf":
        arrays |= {"h": [0.3, 0, 0.3, 0, -1, 0.2, -1], "u": np.zeros(2 * n + 1)}
        arrays["rate"] = [PCPrior(*sc.MGRFPriors.rho).rate]
    fit = partial(getattr(sc, f"fit_{model}"), mesh=elements.mesh)  # as TMB is given it
    return partial(fit, "y ~ z1", table, coords=("east", "north"), **options), model, arrays


RACES: dict[str, Callable[[], Race]] = {
    "Laplace, Poisson Leroux, the county study": lambda: on_areas(cases.study_case()),
    "Laplace, Poisson Leroux, 3,025 areas": lambda: on_areas(cases.poisson_case(55)),
    "Laplace, Poisson Leroux, US counties": lambda: on_areas(cases.county_case()),
    "Laplace, Poisson Leroux, US counties, 10 years": lambda: on_areas(cases.county_case(10)),
    "Laplace, Poisson Matérn, 1,000 sites": lambda: on_points("matern", counts=True),
    "Gaussian Matérn, 1,000 sites": lambda: on_points("matern"),
    "Gaussian MGRF, 1,000 sites": lambda: on_points("mgrf"),
}


def fit_with_tmb(folder: Path, model: str, random: str) -> tuple[float, np.ndarray]:
    """The CPU seconds, and a row with each coefficient's estimate and standard error."""
    command = ["Rscript", HERE / "tmb_fit.R", folder / "tmb_models", model, random]
    printed = subprocess.check_output(command, cwd=folder, text=True)
    seconds, *numbers = map(float, printed.split())
    return seconds, np.reshape(numbers, (-1, 2))


def race(name: str, folder: Path) -> dict[str, object]:
    """Our whole call, and TMB's two usual ways: with the coefficients maximised, or integrated."""
    fit_with, model, arrays = RACES[name]()
    arrays["X"] = np.column_stack([np.ones(len(arrays["y"])), arrays["X"]])
    arrays = {"E": [], "mass": [], "rate": [0], "beta": np.zeros(arrays["X"].shape[1])} | arrays
    for label, values in arrays.items():
        if sparse.issparse(values):
            io.mmwrite(folder / f"{label}.mtx", sparse.coo_array(values, dtype=float))
        else:
            np.savetxt(folder / f"{label}.txt", values)
    rounds = []
    for _ in range(1 if "years" in name or "study" in name else 5):
        start = time.process_time()
        fit = fit_with(standardize=False, seed=1, progress=False)
        ours = time.process_time() - start
        (usual, theirs), (other, _) = (fit_with_tmb(folder, model, r) for r in ("u", "u,beta"))
        rounds.append((ours, usual, other))
    ours, usual, other = np.median(rounds, axis=0)
    slopes = fit.summary().iloc[1:]  # in the order of TMB's columns
    gap = float(np.max(abs(slopes["mean"] - theirs[1:, 0]) / slopes["sd"]))
    spread = float(np.max(abs(theirs[1:, 1] / slopes["sd"] - 1)))
    return {
        "our seconds": round(ours, 2),
        "TMB's seconds": round(usual, 2),
        "with β integrated": round(other, 2),
        "gap in sds": round(gap, 2),
        "sds differ by": round(spread, 2),
        "ratio": round(min(usual, other) / ours, 1) if gap < 0.5 and spread < 0.2 else None,
        "versions": subprocess.check_output(
            ["Rscript", "-e", "cat('TMB', format(packageVersion('TMB')))"], text=True
        ),
    }


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    folder = HERE.parent / ".venv" / "tmb-models"  # compiling takes minutes, so it is kept
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy2(HERE / "tmb_models.cpp", folder)
    build = "TMB::compile('tmb_models.cpp', framework='TMBad')"
    subprocess.run(["Rscript", "-e", build], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    run_races(RACES, partial(race, folder=folder))
