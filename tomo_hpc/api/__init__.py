"""The public Python interface. ``tomo_hpc`` exports these names; all modules are internal."""

from tomo_hpc.api.arrivals import ray_paths, traveltimes
from tomo_hpc.api.drawing import plot
from tomo_hpc.api.loading import load
from tomo_hpc.api.running import Run, build, run, run_step

__all__ = ["Run", "build", "load", "plot", "ray_paths", "run", "run_step", "traveltimes"]
