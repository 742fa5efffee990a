"""Regression when a map may be confounding it.

This file is the public interface, and the only module that is not exported from a notebook.
Names that it does not list may change between releases.
"""

from importlib.metadata import version as _version

from . import datasets
from .comparison.compare import Comparison, compare
from .core.errors import ConvergenceWarning, DataWarning, InputError
from .design.reading import make_mesh
from .design.strata import expected_counts
from .io.read_table import read_table
from .methods.affine import AffineFit, fit_affine
from .methods.affine_prior import AffinePriors
from .methods.bym2 import fit_bym2
from .methods.differenced import fit_differenced
from .methods.doubly_robust import DoublyRobustFit, fit_doubly_robust
from .methods.dsr import fit_dsr
from .methods.ecar import fit_ecar
from .methods.fading import FadingFit, fit_fading
from .methods.leroux import fit_leroux
from .methods.matern import fit_matern
from .methods.mgrf import fit_mgrf
from .methods.nonspatial import NonspatialPriors, fit_nonspatial
from .methods.registry import load
from .methods.rsr import fit_rsr
from .methods.spatial_plus import fit_spatial_plus
from .methods.spectral import SpectralFit, fit_spectral
from .methods.spectral_variances import SpectralPriors
from .methods.sweep import Sweep, sweep
from .methods.threshold import Threshold, threshold
from .model.families import Binomial, Gaussian, NegativeBinomial, Poisson
from .model.matern_term import MaternPriors
from .model.measurements import Gamma, StudentT
from .model.priors import BYM2Priors, LerouxPriors
from .results.fit import Fit
from .results.point_fit import PointFit
from .results.scale_fit import ScaleFit
from .space.graph import Graph
from .space.mesh import Mesh
from .space.sources import as_graph
from .studies.runner import Study, run_study
from .theory.pc_prior import MGRFPriors
from .theory.replication import m_star
from .theory.ring import identify_ring, ring_precision_limit
from .theory.several_outcomes import conditional_posterior, variance_limit
from .theory.spectral_bias import spectral_bias
from .theory.unbalanced import variance_difference

__version__ = _version("spconfound-lit")
__all__ = [
    "AffineFit",
    "AffinePriors",
    "BYM2Priors",
    "Binomial",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "DoublyRobustFit",
    "FadingFit",
    "Fit",
    "Gamma",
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
    "StudentT",
    "Study",
    "Sweep",
    "Threshold",
    "as_graph",
    "compare",
    "conditional_posterior",
    "datasets",
    "expected_counts",
    "fit_affine",
    "fit_bym2",
    "fit_differenced",
    "fit_doubly_robust",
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
