"""Regression when a map may be confounding it.

This file is the public interface, and the only module that is not exported from a notebook.
Names that it does not list may change between releases.
"""

from importlib.metadata import version as _version

from .adjustment.cross_fitting import fit_dsr
from .adjustment.ecar_terms import fit_ecar
from .adjustment.model import fit_fading
from .adjustment.results import ScaleFit
from .adjustment.sweeping import Sweep, sweep
from .affine.model import AffineFit, fit_affine
from .affine.prior import AffinePriors
from .affine.ring import identify_ring, ring_precision_limit
from .baseline.matern import fit_matern
from .baseline.nonspatial import NonspatialPriors, fit_nonspatial
from .baseline.prediction import PointFit
from .baseline.rsr import fit_rsr
from .core.errors import ConvergenceWarning, DataWarning, InputError
from .core.tables import read_table
from .data import datasets
from .data.families import Binomial, Gaussian, NegativeBinomial, Poisson
from .data.points import make_mesh
from .field.model import fit_mgrf
from .field.prior import MGRFPriors
from .inference.coregional import BYM2Priors
from .inference.matern import MaternPriors
from .inference.studies import Study, run_study
from .multilevel.leroux import LerouxPriors, fit_leroux
from .multilevel.pilot import Threshold, threshold
from .multilevel.replication import m_star
from .multilevel.unbalanced import variance_difference
from .practice import within as _within  # noqa: F401 (it registers a method of compare)
from .practice.compare import compare
from .practice.comparison import Comparison
from .results.fit import Fit, load
from .results.methods import refusing_weights as _refusing_weights
from .space.graph import Graph
from .space.mesh import Mesh
from .space.sources import as_graph
from .spectral.bias import spectral_bias
from .spectral.model import SpectralFit, fit_spectral
from .spectral.plus import fit_spatial_plus
from .spectral.residuals import SpectralPriors
from .variance.bym2 import fit_bym2
from .variance.outcomes import conditional_posterior, variance_limit

__version__ = _version("spconfound-lit")
__all__ = [
    "AffineFit",
    "AffinePriors",
    "BYM2Priors",
    "Binomial",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Gaussian",
    "Graph",
    "InputError",
    "LerouxPriors",
    "MGRFPriors",
    "MaternPriors",
    "Mesh",
    "NegativeBinomial",
    "NonspatialPriors",
    "PointFit",
    "Poisson",
    "ScaleFit",
    "SpectralFit",
    "SpectralPriors",
    "Study",
    "Sweep",
    "Threshold",
    "as_graph",
    "compare",
    "conditional_posterior",
    "datasets",
    "fit_affine",
    "fit_bym2",
    "fit_dsr",
    "fit_ecar",
    "fit_fading",
    "fit_leroux",
    "fit_matern",
    "fit_mgrf",
    "fit_nonspatial",
    "fit_rsr",
    "fit_spatial_plus",
    "fit_spectral",
    "identify_ring",
    "load",
    "m_star",
    "make_mesh",
    "read_table",
    "ring_precision_limit",
    "run_study",
    "spectral_bias",
    "sweep",
    "threshold",
    "variance_difference",
    "variance_limit",
]

globals().update(
    {
        name: _refusing_weights(globals()[name], __name__)
        for name in __all__
        if name.startswith("fit_") or name in ("compare", "sweep")
    }
)
