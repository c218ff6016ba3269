"""Depth velocity models from seismic reflection data.

The names in ``__all__`` are public, and docs/python.md describes them. All modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tomo_hpc.errors import InputError

if TYPE_CHECKING:
    from tomo_hpc.api import Run, build, load, plot, ray_paths, run, run_step, traveltimes

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Run",
    "build",
    "load",
    "plot",
    "ray_paths",
    "run",
    "run_step",
    "traveltimes",
]


def __dir__() -> list[str]:
    # What a notebook offers on Tab.
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command's --help answers at once.
    if name in __all__:
        return getattr(import_module("tomo_hpc.api"), name)
    raise AttributeError(f"module 'tomo_hpc' has no attribute '{name}'")
