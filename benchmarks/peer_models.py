"""Each model written in PyMC, with the library's priors on unstandardised data."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

import spconfound_lit as sc
from spconfound_lit.space.scales import coarse_part, mid_ranks, spectrum
from spconfound_lit.theory.spectral_identification import spline_basis, spline_terms

# A function adds its variables to the open model, and returns them in the order of the fit's
# summary and then of its hyperparameters.
Reported = list[pt.TensorVariable]
Array = np.ndarray


def nonspatial(X: Array, y: Array) -> Reported:
    beta, sigma2 = pm.Flat("beta", shape=X.shape[1]), pm.InverseGamma("sigma2", 1.5, 1.5)
    pm.Normal("y", pt.dot(X, beta), pt.sqrt(sigma2), observed=y)
    return [beta, sigma2]


def leroux(X: Array, y: Array, graph: sc.Graph) -> Reported:
    """The field is integrated out in the eigenbasis."""
    lam, Gamma = spectrum(graph)
    beta, rho = pm.Flat("beta", shape=X.shape[1]), pm.Uniform("rho")
    tau2, sigma2 = (pm.InverseGamma(v, 0.01, 0.01, initval=1.0) for v in ("tau2", "sigma2"))
    sd = pt.sqrt(sigma2 + tau2 / (rho * lam + 1 - rho))
    pm.Normal("y", pt.dot(Gamma.T @ X, beta), sd, observed=Gamma.T @ y)
    return [beta, sigma2, tau2, rho]


def poisson_leroux(X: Array, y: Array, graph: sc.Graph, E: Array) -> Reported:
    """The linear predictor is the latent variable."""
    lam, (i, j) = spectrum(graph).values, graph.edges.T
    beta, rho = pm.Flat("beta", shape=X.shape[1]), pm.Uniform("rho")
    tau2 = pm.InverseGamma("tau2", 1, 0.01, initval=1.0)
    eta = pm.Flat("eta", shape=len(y), initval=np.log((y + 0.5) / E))
    u = eta - pt.dot(X, beta)
    form = rho * pt.sum((u[i] - u[j]) ** 2) + (1 - rho) * pt.sum(u**2)
    pm.Potential("field", (pt.sum(pt.log((rho * lam + 1 - rho) / tau2)) - form / tau2) / 2)
    pm.Potential("y", pt.sum(y * eta - E * pt.exp(eta)))
    return [beta, tau2, rho]


def _mixture(X: Array, y: Array, covariance: Array) -> Reported:
    """Noise and a field with this covariance, in the field's eigenbasis."""
    s, V = np.linalg.eigh(covariance)
    beta, r = pm.Flat("beta", shape=X.shape[1]), pm.Uniform("r")
    sigma2, share = pm.InverseGamma("sigma2", 1.5, 1.5), r * s + 1 - r
    pm.Potential(
        "penalty", -sc.BYM2Priors.lambda_r * pt.sqrt(pt.sum(share - 1 - pt.log(share)))
    )
    pm.Normal("y", pt.dot(V.T @ X, beta), pt.sqrt(sigma2 * share), observed=V.T @ y)
    return [beta, sigma2, r]


def _car(graph: sc.Graph, alpha: float) -> Array:
    """The covariance of a CAR field, whose variances have a geometric mean of one."""
    precision = np.diag(graph.degrees) - alpha * graph.adjacency.toarray()
    covariance = np.linalg.pinv(precision, rtol=1e-10, hermitian=True)
    return covariance / np.exp(np.log(covariance.diagonal()).mean())


def bym2(X: Array, y: Array, graph: sc.Graph) -> Reported:
    return _mixture(X, y, _car(graph, 0.99))


def rsr(X: Array, y: Array, graph: sc.Graph) -> Reported:
    free, precision = linalg.null_space(X.T), np.linalg.pinv(_car(graph, 1), 1e-10, True)
    return _mixture(X, y, free @ np.linalg.solve(free.T @ precision @ free, free.T))


def spatial_plus(X: Array, y: Array, graph: sc.Graph) -> Reported:
    beta, *others = bym2(np.hstack([X, coarse_part(graph, X[:, 1:], 0.8)]), y, graph)
    return [pm.Deterministic("slopes", beta[: X.shape[1]]), *others]


def affine(X: Array, y: Array, graph: sc.Graph) -> Reported:
    """On a torus, where the eigenbasis makes both fields independent. X ends with the exposure."""
    w, V = np.linalg.eigh(graph.adjacency.toarray() / 4)
    X, y = V.T @ X, V.T @ y
    beta, gamma = (pm.Normal(v, 0, 10, shape=X.shape[1] - i) for i, v in enumerate("bg"))
    tau_u, tau_z = (pt.exp(pm.Flat(name)) for name in ("log_tau_u", "log_tau_z"))
    tau_e, phi_z = pm.Gamma("tau_e", 0.01, 0.01), pm.Uniform("phi_z", -1, 1)
    phi_u = phi_z + (1 - phi_z) * pm.Uniform("smoother")
    limit = pt.sqrt(pt.minimum((1 - phi_u) * (1 - phi_z), (1 + phi_u) * (1 + phi_z)))
    rho, ratio = limit * pm.Uniform("share", -1, 1), pt.sqrt(tau_u / tau_z)
    flat = pt.log((1 - phi_z) * limit / ((1 - phi_u**2) * (1 - phi_z**2) * (1 - rho**2)))

    # On the ring of four, the extreme eigenvalues are those of two 2 × 2 blocks.
    a, b = ratio * (1 - phi_u * np.array([-1, 1])), (1 - phi_z * np.array([-1, 1])) / ratio
    root = pt.sqrt((a - b) ** 2 + 4 * rho**2)
    pm.Potential("prior", flat - 0.1 * pt.max(a + b + root) / pt.min(a + b - root))

    own, e = 1 - phi_u * w, X[:, -1] - pt.dot(X[:, :-1], gamma)
    precision = 4 * tau_z * (1 - phi_z * w - rho**2 / own)
    pm.Potential("z", pt.sum(pt.log(precision) - precision * e**2) / 2)
    mean, variance = pt.dot(X, beta) + rho / ratio * e / own, 1 / (4 * tau_u * own) + 1 / tau_e
    pm.Normal("y", mean, pt.sqrt(variance), observed=y)
    return [beta, tau_u, tau_z, phi_u, phi_z, rho, tau_e]


def spectral(X: Array, Y: Array, graph: sc.Graph, L: int = 10, K: int = 5) -> Reported:
    """The fields are integrated out, and the tensor's margins are not centred."""
    (lam, Gamma), E, k = spectrum(graph), X.shape[1] - 1, Y.shape[1]
    X, Y = Gamma.T @ X, Gamma.T @ Y
    tau2, sigma2 = (
        pm.InverseGamma(v, 0.5, 0.005, shape=k, initval=np.ones(k)) for v in ("tau2", "sigma2")
    )
    s0, s1, s2, s3 = (pm.HalfCauchy(f"s{i}", 1, shape=n) for i, n in enumerate([1, K, E, k]))
    T1, T2, T3 = (pm.Normal(f"T{i}", shape=(n, K)) for i, n in enumerate([L, E, k], 1))
    pairs = ((T1 * s1)[:, None] * (T2 * s2[:, None])).reshape((L * E, K))
    gamma = pt.dot(pairs, (T3 * (s0 * s3 * pt.sqrt(tau2))[:, None]).T)
    intercept, dependence = pm.Flat("intercept", shape=k), pm.Uniform("lambda_c")
    terms = spline_terms(spline_basis(mid_ranks(lam), L), X[:, 1:])
    errors = Y - X[:, :1] * intercept - pt.dot(terms, gamma)

    loadings = pm.Normal("loadings", 0, 0.5, shape=k * (k - 1) // 2)
    A = pt.set_subtensor(pt.eye(k)[np.tril_indices(k, -1)], loadings)
    M, q = pt.dot(A * sigma2, A.T), 1 / (1 - dependence + dependence * lam)
    # Gaussian elimination of one outcome after another, at all scales at once.
    S = {(i, j): M[i, j] * q + tau2[i] * int(i == j) for i in range(k) for j in range(i + 1)}
    left = [errors[:, i] for i in range(k)]
    for j in range(k):
        pm.Potential(f"y{j}", -pt.sum(pt.log(S[j, j]) + left[j] ** 2 / S[j, j]) / 2)
        for i in range(j + 1, k):
            left[i] -= S[i, j] / S[j, j] * left[j]
            for m in range(j + 1, i + 1):
                S[i, m] -= S[i, j] * S[m, j] / S[j, j]
    beta = pt.concatenate([intercept[None], gamma[-E:]]).T
    return [beta, tau2, M[np.triu_indices(k)], dependence]
