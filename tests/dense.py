"""Small models written out with dense matrices, to simulate from and to fit without the library.

A model is a list of parts. Each takes hyperparameters, an array of each with one entry for every
draw, and gives the matrix that turns standard normal numbers into its share of the predictor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats


def scaled(variance, matrix):
    return np.sqrt(variance)[:, None, None] * matrix


def indicators(labels):
    return pd.get_dummies(np.asarray(labels)).to_numpy(float)


def curved_part(x, k):
    """Natural cubic splines whose log prior is minus their roughness, less their straight lines."""
    knots = np.quantile(np.unique(x), np.linspace(0, 1, k))
    splines = interpolate.CubicSpline(knots, np.eye(k), bc_type="natural")
    bends = splines(np.linspace(knots[0], knots[-1], 5000), 2)
    roughness, vectors = np.linalg.eigh(bends.T @ bends)
    Z, line = splines(x) @ vectors[:, 2:] / np.sqrt(roughness[2:]), np.vander(x, 2)
    Z -= line @ np.linalg.lstsq(line, Z)[0]
    return Z / np.sqrt(np.sum(Z**2) / len(x))


def leroux_root(graph, tau2, rho):
    W = graph.adjacency.toarray()
    values, vectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
    return scaled(tau2, vectors / np.sqrt(1 + np.outer(rho, values - 1))[:, None])


def evolving(root, rho_time, periods):
    """Each period's field is rho_time times the last one's, plus a fresh field."""
    lag = np.subtract.outer(np.arange(periods), np.arange(periods))
    carried = np.tril(rho_time[:, None, None] ** abs(lag))
    blocks = np.einsum("hts,hij->htisj", carried, root)
    return blocks.reshape(len(root), periods * root.shape[1], -1)


class Matern:
    """Linear finite elements with a lumped mass, in units of the sites' diameter over root two."""

    def __init__(self, mesh, xy):
        self.unit = np.linalg.norm(xy[:, None] - xy, axis=2).max() / 2**0.5
        size = len(mesh.nodes)
        mass, stiffness = np.zeros(size), np.zeros((size, size))
        at_sites = np.zeros((len(xy), size))
        for corners in mesh.triangles:
            frame = np.column_stack([np.ones(3), mesh.nodes[corners] / self.unit])
            planes, area = np.linalg.inv(frame), abs(np.linalg.det(frame)) / 2
            mass[corners] += area / 3
            stiffness[np.ix_(corners, corners)] += area * planes[1:].T @ planes[1:]
            heights = planes[0] + xy / self.unit @ planes[1:]
            inside = (heights >= 0).all(axis=1)
            at_sites[np.ix_(inside, corners)] = heights[inside]
        self.values, vectors = np.linalg.eigh(stiffness / np.sqrt(np.outer(mass, mass)))
        self.waves = at_sites / np.sqrt(mass) @ vectors

    def root(self, variance, reach):
        kappa = self.unit * 8**0.5 / reach
        damping = np.add.outer(kappa**2, self.values)[:, None]
        return scaled(4 * np.pi * kappa**2 * variance, self.waves / damping)


def outcome_law(family, table, eta, h):
    """The outcomes' distribution, from SciPy."""
    if family == "gaussian":
        weights = table["w"].to_numpy() / table["w"].mean() if "w" in table else 1
        noise = 1 / h["tau_e"] if "tau_e" in h else h["sigma2"] * (1 - h.get("r", 0))
        known = table["se"].to_numpy() ** 2 if "se" in table else 0
        return stats.norm(eta, np.sqrt(noise[:, None] / weights + known))
    if family == "student":
        return stats.t(h["df"][:, None], eta, h["scale"][:, None])
    if family == "gamma":
        return stats.gamma(k := h["shape"][:, None], scale=np.exp(eta) / k)
    size = table["n"].to_numpy()
    if family == "binomial":
        return stats.binom(size, special.expit(eta))
    mean = size * np.exp(eta)
    if family == "poisson":
        return stats.poisson(mean)
    k = h["dispersion"][:, None]
    return stats.nbinom(k, k / (k + mean))


def named(h, reported, z):
    return h | {name: np.sum(loadings * z, axis=-1) for name, loadings in reported.items()}


@dataclass
class Model:
    """The predictor is an offset `o`, a line in `x`, and the parts.

    A part may have one more row than the table, which is reported under the part's name.
    """

    table: pd.DataFrame
    family: str
    prior: Callable  # (rng, size) -> h, which is {name: draws}
    parts: Callable  # h -> {name: loadings}
    beta_sd: Callable  # h -> the prior sd of each coefficient
    fit: Callable  # (table, **sampling) -> the library's fit of the same model
    censor_below: int = 0
    exposure: Callable | None = None  # h -> x's loadings on the first numbers, and its noise

    def loadings(self, h, table, size):
        """The loadings of the rows, and of each reported quantity, on all the normal numbers."""
        N, variance = len(table), np.broadcast_to(self.beta_sd(h), size) ** 2
        X = np.column_stack([np.ones(N), table["x"]])
        parts = [*self.parts(h).items(), ("beta", scaled(variance, X))]
        A = np.concatenate([part[:, :N] for _, part in parts], axis=2)
        unit, start = np.eye(A.shape[2]), 0
        reported = {
            "Intercept": np.outer(variance**0.5, unit[-2]),
            "x": np.outer(variance**0.5, unit[-1]),
        }
        for name, part in parts:
            if part.shape[1] > N:
                reported[name] = part[:, N] @ unit[start : start + part.shape[2]]
            start += part.shape[2]
        return A, reported

    def simulate(self, rng):
        """A table, and the truth behind it, drawn from the prior."""
        h, table = self.prior(rng, 1), self.table.copy()
        z = rng.normal(size=self.loadings(h, table, 1)[0].shape[2])
        if self.exposure:
            B, noise = self.exposure(h)
            table["x"] = rng.normal(B[0] @ z[: B.shape[2]], noise**0.5)
        A, reported = self.loadings(h, table, 1)
        eta = A @ z + np.asarray(table.get("o", 0))
        table["y"] = outcome_law(self.family, table, eta, h).rvs(eta.shape, random_state=rng)[0]
        if "zero_share" in h:
            table["y"] *= rng.random(len(table)) > h["zero_share"]
        if self.censor_below:
            table["y"] = table["y"].where(table["y"] >= self.censor_below)
        return table, {name: v.item() for name, v in named(h, reported, z).items()}

    def log_likelihood(self, table, eta, h):
        law, y = outcome_law(self.family, table, eta, h), table["y"].to_numpy(float)
        if hasattr(law.dist, "logpdf"):
            return law.logpdf(y)
        hidden = np.log(sum(law.pmf(k) for k in range(self.censor_below)) + 1e-300)
        logs = np.where(np.isnan(y), hidden, law.logpmf(np.nan_to_num(y)))
        if "zero_share" not in h:
            return logs
        share = h["zero_share"][:, None]
        return np.logaddexp(logs + np.log1p(-share), np.where(y > 0, -np.inf, np.log(share)))

    def weighted_draws(self, table, around, rng, size):
        """Hyperparameters from the prior, and the rest from a normal likelihood fitted `around`.

        Importance weights correct for both, so the choice of `around` affects only the precision.
        """
        h, N, offset = self.prior(rng, size), len(table), np.asarray(table.get("o", 0))
        A, reported = self.loadings(h, table, size)
        low, mid, high = (
            np.broadcast_to(self.log_likelihood(table, around + offset + d, h), (size, N))
            for d in (-0.5, 0, 0.5)
        )
        variance = 1 / (4 * (2 * mid - low - high)).clip(0.02)
        target = around + (high - low) * variance
        if self.exposure:
            B, noise = self.exposure(h)
            A = np.hstack([A, np.pad(B, ((0, 0), (0, 0), (0, A.shape[2] - B.shape[2])))])
            variance = np.hstack([variance, np.tile(noise[:, None], N)])
            target = np.hstack([target, np.tile(table["x"], (size, 1))])
        K = A @ A.mT + variance[..., None] * np.eye(A.shape[1])
        z = rng.normal(size=(size, A.shape[2]))
        gap = target - rng.normal(np.einsum("hij,hj->hi", A, z), variance**0.5)
        solved = np.linalg.solve(K, np.stack([gap, target], axis=2))
        z += np.einsum("hij,hi->hj", A, solved[..., 0])
        eta = np.einsum("hij,hj->hi", A[:, :N], z)
        log_weight = -(np.linalg.slogdet(K)[1] + np.sum(target * solved[..., 1], axis=1)) / 2
        stand_in = stats.norm.logpdf(target[:, :N], eta, variance[:, :N] ** 0.5)
        log_weight += np.sum(self.log_likelihood(table, eta + offset, h) - stand_in, axis=1)
        return pd.DataFrame(named(h, reported, z)), eta, log_weight

    def posterior(self, table, ess=1000):
        """Draws and their weights, which are worth at least `ess` independent draws."""
        rng, around, draws, logs = np.random.default_rng(0), np.zeros(len(table)), [], []
        for _ in range(0 if self.family == "gaussian" else 6):
            _, eta, log_weight = self.weighted_draws(table, around, rng, 300)
            around = around + (special.softmax(log_weight / 2) @ eta - around).clip(-1, 1)
        for _ in range(100):
            batch, _, log_weight = self.weighted_draws(table, around, rng, 2000)
            draws.append(batch)
            logs.append(log_weight)
            weights = special.softmax(np.concatenate(logs))
            if weights @ weights < 1 / ess:
                return pd.concat(draws, ignore_index=True), weights
        raise AssertionError(
            f"The dense fit is worth only {1 / (weights @ weights):.0f} draws."
        )
