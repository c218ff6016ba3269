"""First-arrival tomography: diving and head waves between stations anywhere."""

from tomo_hpc.methods.first_arrival.method import FirstArrivals

__all__ = ["FirstArrivals"]
