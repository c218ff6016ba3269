"""Velocity analysis without picking (Etgen, 1988): raising the semblance of migrated gathers."""

from tomo_hpc.methods.semblance.outer_loop import OuterLoop, Round, ratio_section
from tomo_hpc.methods.semblance.scanning import Scanner

__all__ = ["OuterLoop", "Round", "Scanner", "ratio_section"]
