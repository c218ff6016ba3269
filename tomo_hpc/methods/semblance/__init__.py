"""Velocity analysis without picking (Etgen, 1988): raising the semblance of migrated gathers."""

from tomo_hpc.methods.semblance.method import Round, SemblanceTomography
from tomo_hpc.methods.semblance.scanning import Scanner

__all__ = ["Round", "Scanner", "SemblanceTomography"]
