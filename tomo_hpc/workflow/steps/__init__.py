"""One module for each step of the catalogue.

``run(context, options)`` opens products, calls a lower package, and stores what comes back.
``estimate(forecast, options)`` tells `check` what the step will need. A step that needs no more
than room for its products leaves it out.
``check(forecast, options)``, if there is one, refuses before the first step what ``run`` would refuse.
"""

import importlib
from types import ModuleType


def module_of(step: str) -> ModuleType:
    """It is imported only now, so that a flow loads no more than it needs."""
    return importlib.import_module(f"{__name__}.{step.replace('-', '_')}")
