"""Time models beside glmmTMB, mgcv's bam and gpboost, and write a CSV.

Rscript, with the first two, must be on the path. Each peer fits a model that it and we both have.
"""

import os
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cases
import numpy as np
import pandas as pd
from racing import run_races

import spconfound_lit as sc

EXPOSURE = "PCT_HHNV1MI"
Row = dict[str, object]


def compared(ours: float, theirs: float, slope: pd.Series, estimate: float, se: float) -> Row:
    gap, spread = abs(slope["mean"] - estimate) / slope["sd"], abs(se / slope["sd"] - 1)
    return {
        "our seconds": round(ours, 2),
        "their seconds": round(theirs, 2),
        "gap in sds": round(gap, 2),
        "sds differ by": round(spread, 2),
        "ratio": round(theirs / ours, 1) if gap < 0.5 and spread < 0.2 else None,
    }


def timed(fit: Callable[..., sc.Fit]) -> tuple[float, sc.Fit]:
    start = time.process_time()
    found = fit(seed=1, progress=False)
    return time.process_time() - start, found


def in_r(package: str, call: str, fit: Callable[..., sc.Fit], table: pd.DataFrame) -> Row:
    ours, found = timed(fit)
    with TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "rows.csv", index=False)
        command = [
            "Rscript",
            Path(__file__).parent / "packages_fit.R",
            path,
            package,
            call,
            EXPOSURE,
        ]
        *numbers, version = subprocess.check_output(command, text=True).split()
    theirs, estimate, se = map(float, numbers)
    row = compared(ours, theirs, found.summary().loc[EXPOSURE], estimate, se)
    return row | {"peer": f"{package} {version}"}


def independent_counties() -> Row:
    fit = cases.study_case(inference="laplace", rho=0)[1]
    formula, table = fit.args
    return in_r("glmmTMB", f"glmmTMB({formula} + (1|county), rows, poisson)", fit, table)


def groups_and_a_smooth() -> Row:
    study = cases.study_case(sc.fit_nonspatial, sc.NegativeBinomial, inference="laplace")[1]
    formula, table = study.args
    ours = formula.replace("SmokeRate", "s(SmokeRate)").replace("factor(state)", "(1|state)")
    theirs = ours.replace("(SmokeRate)", "(SmokeRate, bs='cr')").replace(
        "(1|state)", "s(state, bs='re')"
    )
    call = f"bam({theirs}, data=rows, family=nb(), discrete=TRUE)"
    return in_r("mgcv", call, partial(study.func, ours, table, **study.keywords), table)


def many_sites(neighbours: int = 10) -> Row:
    """Accuracy is the error in the mean of the outcome, at 2,000 more sites."""
    import gpboost

    case = cases.matern_case(102_000)[1]
    new, table = case.args[1][:2000], case.args[1][2000:]
    ours, fit = timed(partial(case.func, case.args[0], table, **case.keywords))
    (X, new_X), (xy, new_xy) = (
        [rows.assign(one=1)[columns].to_numpy() for rows in (table, new)]
        for columns in (["one", "x"], ["east", "north"])
    )
    start = time.process_time()
    model = gpboost.GPModel(
        gp_coords=xy,
        cov_function="matern",
        cov_fct_shape=1.5,
        gp_approx="vecchia",
        num_neighbors=neighbours,
    )
    model.fit(table["y"].to_numpy(), X)
    estimate, se = model.get_coef(std_err=True).iloc[:, 1]
    row = compared(ours, time.process_time() - start, fit.summary().loc["x"], estimate, se)
    means = (
        fit.predict(new, noise=False)["mean"],
        model.predict(gp_coords_pred=new_xy, X_pred=new_X)["mu"],
    )
    errors = [round(np.sqrt(np.mean((new["mean"] - mean) ** 2)), 4) for mean in means]
    return row | {
        "peer": f"gpboost {gpboost.__version__}",
        "our error": errors[0],
        "their error": errors[1],
    }


RACES: dict[str, Callable[[], Row]] = {
    "Poisson, the county study with independent county effects": independent_counties,
    "Negative binomial, the county study with (1|state) and a smooth": groups_and_a_smooth,
    "Gaussian Matérn, 100,000 sites": many_sites,
}

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    run_races(RACES, lambda name: RACES[name]())
