"""Compare the Laplace approximation with the exact sampler on real counts, and write a CSV.

The data that we may not redistribute are in the folder that SPCONFOUND_TEST_DATA names.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from cases import supermarkets
from racing import run_races

import spconfound_lit as sc
from spconfound_lit.studies.supermarkets import arguments, fit_variant

Fitter = Callable[..., sc.Fit]
EXPECTED = sc.Poisson("expected")


def outside(name: str, formula: str, fit: Fitter = sc.fit_leroux, **options: object) -> Fitter:
    folder = Path(os.environ["SPCONFOUND_TEST_DATA"]) / "data" / name
    if (folder / "edges.csv").exists():
        options |= {"graph": folder / "edges.csv", "area": "id", "family": EXPECTED}
    return partial(fit, formula, folder / "data.csv", **options)


def tokyo(fit: Fitter, **options: object) -> Fitter:
    formula = "deaths ~ unemployed + professional + owned + elderly"
    return partial(fit, formula, sc.datasets.tokyo(), **{"family": EXPECTED} | options)


def loa_loa(fit: Fitter, **options: object) -> Fitter:
    formula = "npos ~ elev1 + elev2 + elev3 + elev4 + maxNDVI1 + seNDVI"
    options |= {"coords": ("longitude", "latitude"), "crs": "EPSG:4326"}
    return outside("loaloa", formula, fit, family=sc.Binomial("ntot"), **options)


def soho(family: type[sc.Poisson | sc.NegativeBinomial]) -> Fitter:
    streets = sc.datasets.soho().to_crs(27700)
    return partial(sc.fit_matern, "deaths ~ distance", streets, family=family("metres"))


def st_louis() -> Fitter:
    options = {"area": "fips", "time": "period", "family": sc.Poisson("person_years")}
    return partial(sc.fit_leroux, "homicides ~ deprivation", sc.datasets.st_louis(), **options)


def suppressed() -> Fitter:
    study = supermarkets()
    return partial(sc.fit_leroux, graph=study.graph, **arguments(study.data))


CASES: dict[str, Callable[[], Fitter]] = {
    "Tokyo, non-spatial": lambda: tokyo(sc.fit_nonspatial),
    "Tokyo, Leroux": lambda: tokyo(sc.fit_leroux),
    "Tokyo, BYM2": lambda: tokyo(sc.fit_bym2),
    "Tokyo, negative binomial Leroux": lambda: tokyo(
        sc.fit_leroux, family=sc.NegativeBinomial("expected")
    ),
    "Tokyo, affine": lambda: tokyo(sc.fit_affine, exposure="unemployed"),
    "Scottish lip cancer, Leroux": lambda: outside("scotland_lip", "observed ~ pcaff"),
    "St Louis homicides, three periods": st_louis,
    "Glasgow admissions, five years": lambda: outside(
        "glasgow_panel", "observed ~ jsa + price + pm10", time="year"
    ),
    "Loa loa, binomial Matérn": lambda: loa_loa(sc.fit_matern),
    "Loa loa, binomial MGRF": lambda: loa_loa(sc.fit_mgrf, exposure="maxNDVI1"),
    "Soho cholera, Poisson Matérn": lambda: soho(sc.Poisson),
    "Soho cholera, negative binomial Matérn": lambda: soho(sc.NegativeBinomial),
    "Supermarkets, suppressed, Leroux": suppressed,
    "Supermarkets, suppressed, affine": lambda: partial(
        fit_variant, supermarkets(), "Affine-RS"
    ),
}


def compare(name: str) -> dict[str, object]:
    """The largest errors over the slopes, and the intercept's, in long runs of both."""
    fit = partial(CASES[name](), seed=1, progress=False)
    with warnings.catch_warnings(action="ignore"):  # the table shows what matters here
        exact, quick = fit(draws=2500), fit(draws=10_000, inference="laplace")
    a, b = exact.summary(0.68), quick.summary(0.68)
    means, sds = abs(b["mean"] - a["mean"]) / a["sd"], abs(b["sd"] / a["sd"] - 1)
    widths = abs((b["upper"] - b["lower"]) / (a["upper"] - a["lower"]) - 1)
    return {
        "slopes' means": round(means.iloc[1:].max(), 3),
        "slopes' sds": round(sds.iloc[1:].max(), 3),
        "intercept's mean": round(means.iloc[0], 3),
        "intercept's interval": round(widths.iloc[0], 3),
        "Monte Carlo error": round(np.hypot(a["ess"].min() ** -0.5, b["ess"].min() ** -0.5), 3),
        "warns": bool(quick._record.approximation),
    }


if __name__ == "__main__":
    run_races(CASES, compare)
