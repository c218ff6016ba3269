"""Libraries that are slow to import, each of which is loaded when it is first used.

Together they would cost every command over a second, and most commands use few of them. A file
that names their types in annotations needs ``from __future__ import annotations``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class Module:
    """Stands in for the module of that full name."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        # Tools that inspect a file's globals ask for such names, and must not load anything.
        if name.startswith("_"):
            raise AttributeError(name)
        setattr(self, name, value := getattr(import_module(self._name), name))
        return value


if TYPE_CHECKING:
    import jinja2
    import lasio
    import matplotlib as mpl
    import pandas as pd
    import xarray as xr
    from matplotlib import cm as mpl_cm
    from matplotlib import collections as mpl_collections
    from matplotlib import colors as mpl_colors
    from matplotlib import figure as mpl_figure
    from matplotlib import ticker as mpl_ticker
    from matplotlib import transforms as mpl_transforms
    from matplotlib.backends import backend_agg as mpl_agg
    from PIL import Image
    from rich import console as rich_console
    from rich import progress as rich_progress
    from scipy import (
        fft,
        integrate,
        interpolate,
        linalg,
        ndimage,
        optimize,
        sparse,
        spatial,
        special,
    )
    from scipy.sparse import linalg as sparse_linalg
else:
    fft = Module("scipy.fft")
    integrate = Module("scipy.integrate")
    interpolate = Module("scipy.interpolate")
    linalg = Module("scipy.linalg")
    ndimage = Module("scipy.ndimage")
    optimize = Module("scipy.optimize")
    sparse = Module("scipy.sparse")
    sparse_linalg = Module("scipy.sparse.linalg")
    spatial = Module("scipy.spatial")
    special = Module("scipy.special")

    mpl = Module("matplotlib")
    mpl_agg = Module("matplotlib.backends.backend_agg")
    mpl_cm = Module("matplotlib.cm")
    mpl_collections = Module("matplotlib.collections")
    mpl_colors = Module("matplotlib.colors")
    mpl_figure = Module("matplotlib.figure")
    mpl_ticker = Module("matplotlib.ticker")
    mpl_transforms = Module("matplotlib.transforms")

    Image = Module("PIL.Image")
    jinja2 = Module("jinja2")
    lasio = Module("lasio")
    pd = Module("pandas")
    xr = Module("xarray")
    rich_console = Module("rich.console")
    rich_progress = Module("rich.progress")
