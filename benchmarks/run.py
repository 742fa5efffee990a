"""Time fits against the yardstick of one sparse factorisation.

Usage: run.py FILE [TEXT ...]. It reruns the cases whose names hold any TEXT, or all of them, and
replaces their rows in the CSV file.
"""

import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import time
import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from types import ModuleType
from unittest import mock

import numpy as np
import pandas as pd
from cases import CASES, LARGE, warm_up
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import spconfound_lit as sc
from spconfound_lit.engines import coregional
from spconfound_lit.methods import spatial, spectral
from spconfound_lit.space.laplacian import laplacian

SEEDS = (1, 2, 3)


def yardstick(graph: sc.Graph) -> float:
    """The CPU seconds of one SciPy factorisation of L + I."""
    matrix = (laplacian(graph) + sparse.eye_array(len(graph))).tocsc()
    times = []
    for _ in range(int(np.clip(500_000 / len(graph), 1, 21))):
        start = time.process_time()
        splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        times.append(time.process_time() - start)
    return float(np.median(times))


def timed(
    module: ModuleType, name: str, seconds: list[float]
) -> AbstractContextManager[object]:
    """Add the CPU time of each call of a module's function to `seconds`."""
    function = getattr(module, name)

    def wrapper(*arguments: object, **options: object) -> object:
        start = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - start)
        return result

    return mock.patch.object(module, name, wrapper)


def measure(name: str) -> dict[str, object]:
    """The slowest and least efficient of a case's fits, from table to finished diagnostics."""
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # the clock counts this process alone
    warnings.simplefilter("ignore", sc.ConvergenceWarning)  # the table shows ESS and R-hat
    warnings.filterwarnings("error", "The .* fit failed")  # or `compare` would look faster
    graph, fit_with = CASES[name]()
    warm_up()
    seconds, tables, sampling, units = [], [], [], []
    with (
        threadpool_limits(1),
        timed(spatial, "sample_gaussian", sampling),
        timed(coregional, "_run", sampling),
        timed(spatial, "sample_mcmc", sampling),
        timed(spatial, "sample_laplace", sampling),
        timed(spectral, "run_chains", sampling),
    ):
        for seed in SEEDS[: 1 if name in LARGE else None]:
            start = time.process_time()
            result = fit_with(seed=seed, progress=False)
            seconds.append(time.process_time() - start)
            for fit in getattr(result, "fits", {"": result}).values():
                tables += [fit.summary(), fit.hyperparameters()]
            if seed == SEEDS[0]:  # before the yardstick, which needs more memory than most fits
                kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            units.append(yardstick(graph))
    unit, table = float(np.median(units)), pd.concat(tables)
    split = (name not in LARGE and "compare" not in name) or name.startswith("Spectral")
    return {
        "case": name,
        "CPU seconds": round(max(seconds), 2),
        "in sampler": round(max(sampling), 2) if split else None,
        "yardstick (ms)": round(1000 * unit, 2),
        "factorisations": round(max(seconds) / unit),
        "smallest ESS": round(table["ess"].min()),
        "largest R-hat": round(table["r_hat"].max(), 3),
        "peak MB": round(kilobytes / (2**20 if sys.platform == "darwin" else 2**10)),
        "machine": f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}",
    }


def import_ratio() -> float:
    """The time to import the package, over that for pandas and scipy.sparse: the best of five."""
    code = "import time; t = time.process_time(); import {}; print(time.process_time() - t)"
    ours, theirs = (
        min(
            float(subprocess.check_output([sys.executable, "-c", code.format(names)]))
            for _ in range(5)
        )
        for names in ("spconfound_lit", "pandas, scipy.sparse")
    )
    return ours / theirs


def main(target: Path, texts: list[str]) -> None:
    wanted = [name for name in CASES if not texts or any(text in name for text in texts)]
    # One fresh process for each case, so that each has a peak memory of its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in wanted:
            print(row := pool.apply(measure, [name]), flush=True)
            old = pd.read_csv(target).to_dict("records") if target.exists() else []
            rows = {r["case"]: r for r in [*old, row]}
            table = pd.DataFrame(
                [rows[case] for case in CASES if case in rows], columns=list(row)
            )
            table.to_csv(target, index=False)
    print(f"Importing takes {import_ratio():.2f} times as long as pandas and scipy.sparse.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
