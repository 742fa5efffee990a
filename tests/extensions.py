"""Three families and a term that the package does not have, written as a user would write them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from spconfound_lit.model.families import CountFamily
from spconfound_lit.model.family import Family, Parameter
from spconfound_lit.model.formula_terms import FormulaTerm


def exponential(log):
    """A standard exponential prior, as a density of the logarithm."""
    return log - np.exp(log)


class Student(Family):
    name, has_units, df = "outside student", True, 4
    parameters = (Parameter("scale", -1.0, exponential, "scale ~ Exponential(1)", power=1),)

    def faults(self, y, given, outcome):
        return {}

    def link(self, mean):
        return mean

    def mean(self, eta, given):
        return eta

    def variance(self, eta, given):
        return np.full_like(eta, given["scale"] ** 2 * self.df / (self.df - 2))

    def log_density(self, y, eta, given):
        constant = np.log(given["scale"] * self.df**0.5) + special.betaln(self.df / 2, 0.5)
        squares = ((y - eta) / given["scale"]) ** 2
        return -(self.df + 1) / 2 * np.log1p(squares / self.df) - constant

    def gradient(self, y, eta, given):
        return (self.df + 1) * (y - eta) / (self.df * given["scale"] ** 2 + (y - eta) ** 2)

    def negative_hessian(self, y, eta, given):
        spread, squares = self.df * given["scale"] ** 2, (y - eta) ** 2
        return (self.df + 1) * (spread - squares) / (spread + squares) ** 2

    def simulate(self, eta, given, rng):
        return eta + given["scale"] * rng.standard_t(self.df, eta.shape)


class Gamma(Family):
    name, ratio_name = "outside gamma", "Ratio of means"
    parameters = (
        Parameter(
            "shape", 1.0, lambda log: exponential(log - np.log(10)), "shape ~ Exp(mean 10)"
        ),
    )

    def faults(self, y, given, outcome):
        return {f"{outcome} is not positive": y <= 0}

    def link(self, mean):
        return np.log(mean)

    def mean(self, eta, given):
        return np.exp(eta)

    def variance(self, eta, given):
        return np.exp(2 * eta) / given["shape"]

    def log_density(self, y, eta, given):
        k = given["shape"]
        return k * (np.log(k * y) - eta - y * np.exp(-eta)) - np.log(y) - special.gammaln(k)

    def gradient(self, y, eta, given):
        return given["shape"] * (y * np.exp(-eta) - 1)

    def negative_hessian(self, y, eta, given):
        return given["shape"] * y * np.exp(-eta)

    def simulate(self, eta, given, rng):
        return rng.gamma(given["shape"], np.exp(eta) / given["shape"])


class ZeroInflated(CountFamily):
    """A Poisson count that is replaced by zero with the odds `zero_odds`."""

    name = "outside zero-inflated Poisson"
    parameters = (Parameter("zero_odds", -1.0, exponential, "zero_odds ~ Exponential(1)"),)

    def mean(self, eta, given):
        return given["size"] * np.exp(eta) / (1 + given["zero_odds"])

    def variance(self, eta, given):
        return (mean := self.mean(eta, given)) * (1 + given["zero_odds"] * mean)

    def log_density(self, y, eta, given):
        mu, odds = given["size"] * np.exp(eta), given["zero_odds"]
        poisson = special.xlogy(y, mu) - mu - special.gammaln(y + 1)
        return np.where(y > 0, poisson, np.logaddexp(-mu, np.log(odds))) - np.log1p(odds)

    def _counted(self, y, eta, given):
        """The Poisson mean, and the chance that the count was not replaced."""
        mu = given["size"] * np.exp(eta)
        return mu, np.where(y > 0, 1, special.expit(-mu - np.log(given["zero_odds"])))

    def gradient(self, y, eta, given):
        mu, chance = self._counted(y, eta, given)
        return y - chance * mu

    def negative_hessian(self, y, eta, given):
        mu, chance = self._counted(y, eta, given)
        return chance * mu * (1 - (1 - chance) * mu)

    def simulate(self, eta, given, rng):
        kept = rng.random(eta.shape) * (1 + given["zero_odds"]) < 1
        return kept * rng.poisson(given["size"] * np.exp(eta))


@dataclass(eq=False)
class RandomSlope(FormulaTerm):
    """`slope(x, g)`: a slope on x for each level of g."""

    call = "slope"
    levels: pd.Index

    @classmethod
    def learn(cls, label, table):
        return cls(label, table, pd.Index(sorted(set(table.iloc[:, 1]))))

    def load(self, table):
        x, group = table.iloc[:, 0], table.iloc[:, 1]
        levels = self.levels.append(pd.Index(group.unique()).difference(self.levels))
        at = np.arange(len(table)), levels.get_indexer(group)
        return sparse.csr_array((x.to_numpy(float), at), shape=(len(table), len(levels)))
