"""Data-domain tomography of stack picks (Bakulin et al., 2021)."""

from tomo_hpc.methods.stack.method import StackTomography

__all__ = ["StackTomography"]
