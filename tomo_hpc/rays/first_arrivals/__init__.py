"""First arrivals between any two stations: diving and head waves, which never leave the ground.

The shortest path through a graph finds each one's route, and bending then makes it exact.
"""

from tomo_hpc.rays.first_arrivals.tracing import first_arrivals

__all__ = ["first_arrivals"]
