"""One module for each step. Its ``run`` reads products, calls the numerical code, and writes."""

import importlib
from types import ModuleType


def module_of(step: str) -> ModuleType:
    """It is imported only now, so that a flow loads no more than it needs."""
    return importlib.import_module(f"{__name__}.{step.replace('-', '_')}")
