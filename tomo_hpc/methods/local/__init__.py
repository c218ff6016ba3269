"""Local tomography (Koren et al., 2008): one residual parameter, scanned layer by layer."""

from tomo_hpc.methods.local.interfaces import Interfaces
from tomo_hpc.methods.local.method import Analysis, LocalTomography, resolve
from tomo_hpc.methods.local.updating import updated_horizons, updated_model

__all__ = [
    "Analysis",
    "Interfaces",
    "LocalTomography",
    "resolve",
    "updated_horizons",
    "updated_model",
]
