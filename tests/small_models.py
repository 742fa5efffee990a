"""Each method, family and term on a small map, once as a dense model and once as a library call."""

from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from dense import Matern, Model, curved_part, evolving, indicators, leroux_root, scaled
from scipy.spatial import Delaunay

import spconfound_lit as sc
from spconfound_lit.space.graph import from_pairs, grid
from spconfound_lit.space.precision import car_precision

GRAPH = from_pairs(range(7), *grid(2, 3).edges.T)  # area 6 is an island
AFFINE_GRAPH = grid(3, 4)
YEARS = [2001, 2002, 2004, 2005]  # 2003 is missing
NODES = np.mgrid[-0.2:1.2:5j, -0.2:1.2:5j].reshape(2, -1).T
NODES += np.random.default_rng(0).uniform(-0.05, 0.05, NODES.shape)
MESH = sc.Mesh(NODES, Delaunay(NODES).simplices)
LOG_TAU, LOG_KAPPA = (-3.0, -1.8), (1.0, 2.2)
SCALES = {"beta_sd": 0.5, "group_sd": 0.6, "smooth_sd": 0.4}


def outlined(height, width):
    """A grid whose cells have outlines, for the methods that need distances."""
    north, east = 1e4 * np.indices((height, width)).reshape(2, -1)
    cells = gpd.GeoSeries(shapely.box(east, north, east + 1e4, north + 1e4), crs=5070)
    return replace(grid(height, width), geometry=cells)


def rows(method, features):
    """Unbalanced rows: some areas, and some years of an area, have none and others several."""
    rng = np.random.default_rng(1)
    N = 12 if method == "affine" else 24
    table = pd.DataFrame(rng.random((N, 2)), columns=["east", "north"])
    table["area"] = np.arange(N) if method == "affine" else rng.integers(7, size=N)
    table["year"], table["g"] = rng.choice(YEARS, N), rng.choice(list("abcd"), N)
    table["x"] = rng.normal(size=N) + table["east"]
    table["n"] = 1 if "binary" in features else rng.integers(3, 12, N)
    optional = {
        "weights": {"w": 300 * rng.lognormal(0, 1.2, N)},
        "se": {"se": rng.uniform(0.05, 0.9, N)},
        "offset": {"o": rng.normal(0.2, 0.5, N)},
    }
    for name in optional.keys() & features:
        table = table.assign(**optional[name])
    return table


def inverse_gamma(rng, size):
    return 1 / rng.gamma(4, size=size)


def nonspatial(table, gaussian, time):
    def prior(rng, size):
        return {"sigma2": inverse_gamma(rng, size)} if gaussian else {}

    priors = sc.NonspatialPriors(**SCALES, nu=8, sigma0=1 / 4)
    return prior, None, partial(sc.fit_nonspatial, priors=priors), None


def on_areas(root, table, time):
    """The field's loadings on the rows, and last on area 2, in the missing year if there is one."""
    cell = np.append(table["area"], 2)
    if not time:
        return lambda h: root(h)[:, cell]
    cell += len(GRAPH) * (np.append(table["year"], 2003) - 2001)
    return lambda h: evolving(root(h), h["rho_time"], 5)[:, cell]


def leroux(table, gaussian, time):
    def prior(rng, size):
        h = {"tau2": inverse_gamma(rng, size), "rho": rng.beta(1.5, 1, size)}
        h |= {"sigma2": inverse_gamma(rng, size)} if gaussian else {}
        return h | ({"rho_time": rng.beta(2, 1.5, size)} if time else {})

    noise = {"sigma2": (4, 1)} if gaussian else {}
    noise |= {"rho_time": (2, 1.5)} if time else {}
    priors = sc.LerouxPriors(**SCALES, **noise, tau2=(4, 1), rho=(1.5, 1))
    field = on_areas(lambda h: leroux_root(GRAPH, h["tau2"], h["rho"]), table, time)
    return prior, field, partial(sc.fit_leroux, graph=GRAPH, area="area", priors=priors), None


def bym2(table, gaussian, time):
    smooth = np.linalg.cholesky(np.linalg.inv(car_precision(GRAPH).toarray()))

    def prior(rng, size):
        h = {"sigma2": inverse_gamma(rng, size), "r": rng.random(size)}
        return h | ({"rho_time": rng.random(size)} if time else {})

    def root(h):
        parts = [scaled(h["sigma2"] * h["r"], smooth)]
        if not gaussian:  # or else the independent part is the rows' noise
            parts.append(scaled(h["sigma2"] * (1 - h["r"]), np.eye(len(GRAPH))))
        return np.concatenate(parts, axis=2)

    priors = sc.BYM2Priors(**SCALES, nu=8, sigma0=1 / 4, lambda_r=0)
    fit = partial(sc.fit_bym2, graph=GRAPH, area="area", priors=priors)
    return prior, on_areas(root, table, time), fit, None


def affine(table, gaussian, time):
    W = AFFINE_GRAPH.adjacency.toarray()
    D, n = np.diag(W.sum(axis=1)), len(W)

    def prior(rng, size):
        u, z, rho = rng.uniform(-1, 1, (3, 10 * size + 100))
        valid = (rho**2 < np.minimum((1 - u) * (1 - z), (1 + u) * (1 + z))) & (z < u)
        h = {"phi_u": u[valid][:size], "phi_z": z[valid][:size], "rho": rho[valid][:size]}
        h |= {"tau_u": rng.gamma(6, 1 / 6, size), "tau_z": rng.gamma(6, 1 / 6, size)}
        return h | ({"tau_e": rng.gamma(6, 1 / 2, size)} if gaussian else {})

    def root(h):
        """Its rows are the confounder and then the exposure; its last column is the exposure's mean."""
        v = {name: value[:, None, None] for name, value in h.items()}
        Q = -v["rho"] * np.sqrt(v["tau_u"] * v["tau_z"]) * D
        P = np.block(
            [[v["tau_u"] * (D - v["phi_u"] * W), Q], [Q, v["tau_z"] * (D - v["phi_z"] * W)]]
        )
        R = np.pad(np.linalg.inv(np.linalg.cholesky(P)).mT, ((0, 0), (0, 0), (0, 1)))
        R[:, n:, -1] = 0.5
        return R

    priors = sc.AffinePriors(**SCALES, gamma_sd=0.5, condition_rate=0, tau=(6, 6), tau_e=(6, 2))
    fit = partial(sc.fit_affine, exposure="x", graph=AFFINE_GRAPH, area="area", priors=priors)
    return (
        prior,
        lambda h: root(h)[:, [*range(n), 2]],
        fit,
        lambda h: (root(h)[:, n:], np.full(len(h["rho"]), 1e-9)),
    )


def matern_prior(elements, rng, size, suffix="gamma", field_sd=np.inf):
    """Uniform logarithms, of which each pair is kept with probability exp(-sd / field_sd)."""
    tau, kappa = (np.exp(rng.uniform(*ends, 5 * size + 50)) for ends in (LOG_TAU, LOG_KAPPA))
    variance = 1 / (4 * np.pi * (kappa * tau) ** 2)
    kept = np.flatnonzero(variance**0.5 / field_sd < rng.exponential(size=len(tau)))[:size]
    return {
        f"sigma2_{suffix}": variance[kept],
        f"range_{suffix}": elements.unit * 8**0.5 / kappa[kept],
    }


def at_points(function, kind, **options):
    priors = kind(**SCALES, sigma2=(4, 1), log_tau=LOG_TAU, log_kappa=LOG_KAPPA, **options)
    return partial(function, coords=("east", "north"), mesh=MESH, priors=priors)


def matern(table, gaussian, time):
    elements = Matern(MESH, table[["east", "north"]].to_numpy())

    def prior(rng, size):
        noise = {"sigma2": inverse_gamma(rng, size)} if gaussian else {}
        noise |= {"rho_time": rng.random(size)} if time else {}
        field_sd = np.inf if gaussian or table.attrs.get("units") else 1
        return matern_prior(elements, rng, size, field_sd=field_sd) | noise

    def field(h):
        root = elements.root(h["sigma2_gamma"], h["range_gamma"])
        if time:
            lags = abs(np.subtract.outer(YEARS, YEARS))
            over_time = np.linalg.cholesky(h["rho_time"][:, None, None] ** lags)
            own = over_time[:, np.searchsorted(YEARS, table["year"])]
            root = (own[..., None] * root[:, :, None]).reshape(*root.shape[:2], -1)
        return root[:, [*table.index, 2]]

    return prior, field, at_points(sc.fit_matern, sc.MaternPriors), None


def rsr(table, gaussian, time):
    prior, field, *_ = matern(table, gaussian, time)
    X = np.column_stack([np.ones(len(table)), table["x"]])
    residual = (np.eye(len(X)) - X @ np.linalg.pinv(X))[[*table.index, 2]]
    fit = at_points(sc.fit_rsr, sc.MaternPriors)
    return prior, lambda h: residual @ field(h)[:, :-1], fit, None


def mgrf(table, gaussian, time):
    elements = Matern(MESH, table[["east", "north"]].to_numpy())
    own_prior, own_field, *_ = matern(table, gaussian, time)

    def prior(rng, size):
        distance = rng.exponential(np.sqrt(-np.log(1 - 0.8**2)) / -np.log(0.2), size)
        rho = rng.choice([-1, 1], size) * np.sqrt(-np.expm1(-(distance**2)))
        h = own_prior(rng, size) | matern_prior(elements, rng, size, "z")
        return h | {"rho": rho, "nugget_z": inverse_gamma(rng, size)}

    def field(h):
        root, rho = own_field(h), h["rho"][:, None, None]
        return np.concatenate(
            [0 * root[..., :1], rho * root, (1 - rho**2) ** 0.5 * root], axis=2
        )

    def exposure(h):
        root = elements.root(h["sigma2_z"], h["range_z"])
        return np.pad(root, ((0, 0), (0, 0), (1, 0)), constant_values=1), h["nugget_z"]

    fit = partial(at_points(sc.fit_mgrf, sc.MGRFPriors, rho=(0.8, 0.2)), exposure="x")
    return prior, field, fit, exposure


def library_family(family, features, censor_below):
    if family == "gaussian":
        columns = {"weights": "w", "se": "se"}
        return sc.Gaussian(**{name: columns[name] for name in columns.keys() & features})
    if family == "binomial":
        return sc.Binomial() if "binary" in features else sc.Binomial("n")
    if family in ("student", "gamma"):
        return sc.StudentT() if family == "student" else sc.Gamma()
    kind = sc.Poisson if family == "poisson" else sc.NegativeBinomial
    return kind("n", censor_below=censor_below or None, zero_inflated="inflated" in features)


METHODS = {f.__name__: f for f in (nonspatial, leroux, bym2, affine, matern, rsr, mgrf)}


def small_model(description):
    """From words such as "leroux poisson group time": a method, a family, and any features."""
    method, family, *words = description.split()
    features, gaussian = set(words), family == "gaussian"
    table, censor_below = rows(method, features), 4 if "censored" in features else 0
    table.attrs["units"] = family == "student"
    own_prior, field, fit, exposure = METHODS[method](table, gaussian, "time" in features)
    formula = "y ~ s(x, k=6)" if "smooth" in features else "y ~ x"
    formula += " + offset(o)" if "offset" in features else ""
    added = {}
    if "smooth" in features:
        added["curve"] = "sd s(x)", curved_part(table["x"].to_numpy(), 6)
    if "group" in features:
        formula += " + (1|g)"
        added["group"] = "sd(1|g)", indicators([*table["g"], "b"])

    def prior(rng, size):
        h, means = own_prior(rng, size), {"curve": "smooth_sd", "group": "group_sd"}
        for name, (sd, _) in added.items():
            h[sd] = rng.exponential(SCALES[means[name]], size)
        if name := {"negbin": "dispersion", "gamma": "shape", "student": "df"}.get(family):
            h[name] = rng.exponential(size=size) ** -2 + 2 * (name == "df")
        h |= {"scale": rng.exponential(size=size)} if family == "student" else {}
        h |= {"zero_share": rng.random(size)} if "inflated" in features else {}
        return h

    def parts(h):
        matrices = {name: scaled(h[sd] ** 2, matrix) for name, (sd, matrix) in added.items()}
        return ({"effect": field(h)} if field else {}) | matrices

    def beta_sd(h):
        """These two models measure the coefficients' prior in the outcome's unexplained sd."""
        relative = gaussian and method in ("nonspatial", "bym2")
        return SCALES["beta_sd"] * (h["sigma2"] ** 0.5 if relative else 1)

    options = {"family": library_family(family, features, censor_below), "standardize": False}
    options |= {"time": "year"} if "time" in features else {}
    call = partial(fit, formula, **options)
    return Model(table, family, prior, parts, beta_sd, call, censor_below, exposure)
