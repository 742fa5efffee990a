"""Regression when a map may be confounding it.

This file is the public interface, and the only module that is not exported from a notebook.
Names that it does not list may change between releases.
"""

from importlib.metadata import version as _version

from .baseline.nonspatial import NonspatialPriors, fit_nonspatial
from .core.errors import ConvergenceWarning, DataWarning, InputError
from .core.files import read_table
from .data import datasets
from .multilevel.leroux import LerouxPriors, fit_leroux
from .practice.compare import Comparison, compare
from .results.fit import Fit, load
from .space.graph import Graph
from .space.sources import as_graph

__version__ = _version("spconfound-lit")
__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Graph",
    "InputError",
    "LerouxPriors",
    "NonspatialPriors",
    "as_graph",
    "compare",
    "datasets",
    "fit_leroux",
    "fit_nonspatial",
    "load",
    "read_table",
]
