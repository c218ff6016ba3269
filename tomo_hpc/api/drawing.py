"""Any product, drawn as the report draws it."""

from __future__ import annotations

import io
from dataclasses import make_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tomo_hpc.api import frames, from_dataset
from tomo_hpc.api.from_dataset import Fields
from tomo_hpc.api.slices import is_slice, slice_of
from tomo_hpc.api.staging import is_instance
from tomo_hpc.data.first_breaks import FirstBreaks, Statics
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.lattice import area_around
from tomo_hpc.data.picks import Horizons, StackPicks
from tomo_hpc.data.tables import Table
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.formats.exports import FIELDS
from tomo_hpc.lazy import mpl, pd, xr
from tomo_hpc.report import fit, models, moveout, seismic, uncertainty, wells
from tomo_hpc.report.inputs import picture_of, picture_of_traces
from tomo_hpc.report.style import AFTER, lateral_label, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TRACES, _MOST_RAYS = 1000, 300
_PLACE = "plot"
_UNDER = {"stack_picks": "stack", "rmo_picks": "image_gathers", "moveout": "image_gathers"}
_UNDER |= {"rays": "model"}
_SHOWN = {"stacking_velocity": "vnmo", "mask": "frozen"}
# The columns that a figure needs, of the tables that have no layout to check them.
_NEEDED = {
    "rays": "ray x y z",
    "moveout": "x y z offset azimuth",
    "residuals": "x y reflector_x reflector_y reflector_z residual_before residual_after",
}


def plot(
    data: xr.Dataset | pd.DataFrame, field: str | None = None, *, over: xr.Dataset | None = None
) -> Figure:
    """Draw a product. A cube is cut through its centre, so select the part that you want first.

    That may be a crossline, a level or a column of a model, an image, a stack or its velocities.

    Parameters
    ----------
    data
        What ``load`` or ``ray_paths`` returns, edited or not.
    field
        Of a model, the variable to show, such as "delta", "coverage" or "vp_std". Default: vp.
    over
        What a table is drawn on: a stack under stack picks, image gathers under RMO picks or
        moveout, or a model under rays.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its ``savefig`` writes it. pyplot does not know of it.
    """
    with mpl.rc_context():  # the report's look must not spread to the user's own figures
        if is_instance(data, "pandas", "DataFrame"):
            data = frames.without_index(data)
            product = frames.product_of(data, _PLACE)
            _check_choices(product, field, over)
            figure = _of_table(product, data, over)
        elif is_instance(data, "xarray", "Dataset"):
            product = from_dataset.product_of(data, _PLACE)
            _check_choices(product, field, over)
            figure = _of_grid(product, data, field)
        else:
            raise InputError(
                f"{_PLACE}: takes what `load` returns, a whole Dataset or a DataFrame, not a "
                f"{type(data).__name__}."
            )
    # A notebook shows a figure by itself only once pyplot has drawn one.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def _check_choices(product: str, field: str | None, over: Any) -> None:
    if field and product != "model":
        raise InputError(f"{_PLACE}: `field` is for a model, not for {product}. Leave it out.")
    if over is None:
        return
    under = is_instance(over, "xarray", "Dataset") and from_dataset.product_of(over, "over")
    if _UNDER.get(product) != under:
        pairs = ", ".join(f"{name} over {grid}" for name, grid in _UNDER.items())
        raise InputError(f"{_PLACE}: cannot draw {product} over that. It draws {pairs}.")


def _of_grid(product: str, dataset: xr.Dataset, field: str | None) -> Figure:
    if product == "gathers":
        return _of_traces(dataset["amplitude"])
    if product == "image_gathers":
        return picture_of(product, from_dataset.image_gathers_of(dataset, _PLACE)[0])
    if product == "layers":
        return _of_layers(dataset)
    fields = Fields(dataset, _PLACE)
    grid = fields.grid
    if product == "model":
        return _of_model(fields, field)
    if product == "resolution":
        tests = fields.arrays(map(str, dataset.data_vars))
        everywhere, centre = np.ones(grid.shape, bool), [a.start + a.length / 2 for a in grid.axes]
        blank = Model(grid, tests["checkerboard"])  # only its grid is drawn
        return models.still(
            uncertainty.resolution_tests(blank, tests, everywhere, np.array(centre))
        )
    if product == "mask" or is_slice(grid):
        return slice_of(fields, _SHOWN.get(product, "amplitude"))
    if product == "stacking_velocity":
        return picture_of(product, from_dataset.velocity_of(fields))
    return picture_of(product, from_dataset.volume_of(fields, product))


def _of_traces(traces: xr.DataArray) -> Figure:
    if not traces.size or not set(traces.dims) <= {"trace", "t"}:
        raise InputError(
            f"{_PLACE}: draws amplitudes along trace and t, but these have the sizes "
            f"{dict(traces.sizes)}. Check your selection."
        )
    traces = traces.expand_dims([axis for axis in ("trace", "t") if axis not in traces.dims])
    some = traces[{"trace": slice(_MOST_TRACES)}].sortby("t")
    return picture_of_traces(some.transpose("trace", "t").values)


def _of_layers(dataset: xr.Dataset) -> Figure:
    fields = Fields(dataset, _PLACE, ("layer",))
    if "name" not in fields:
        raise InputError(f"{_PLACE}: has no variable name. Keep name, base and velocity.")
    names = dataset["name"].values.ravel()[np.argsort(dataset["layer"].values.ravel())]
    base, velocity = (
        fields.reader(name, ("layer", "x", "y"))(slice(None), slice(None))
        for name in ("base", "velocity")
    )
    # As in the report, the flood below the last horizon is left out, unless it is all there is.
    shown = (names != "") | (len(names) == 1)
    places = np.zeros((0, 2))
    return wells.layer_maps(fields.grid, base[shown], velocity[shown], [*names[shown]], places)


def _of_model(fields: Fields, field: str | None) -> Figure:
    present = [name for name in ("vp", *FIELDS) if name in fields]
    if (field := field or present[0]) not in present:
        raise InputError(
            f"{_PLACE}: the model has no field '{field}'. {suggestion(field, present)}"
        )
    if "vp" not in present or is_slice(fields.grid):
        return slice_of(fields, field)
    model = from_dataset.model_of(fields)
    if field == "vp":
        return models.model_sections(model)
    if field in model.stored_fields():
        return models.thomsen_sections(model)
    if field in ("vp_std", "depth_std") and {"vp_std", "depth_std", "coverage"} <= set(present):
        some = model.thinned()
        return models.still(uncertainty.error_bars(some, some.covered))
    return slice_of(fields, field)


def _of_table(product: str, frame: pd.DataFrame, over: xr.Dataset | None) -> Figure:
    columns = _columns(product, frame)
    if product == "stack_picks" and over is not None:
        stack = from_dataset.volume_of(Fields(over, "over"), "stack")
        return seismic.picks_over_stack(stack, StackPicks(**columns))
    if product == "rays":
        return _of_rays(columns, frame, over)
    if over is not None:
        gathers, _ = from_dataset.image_gathers_of(over, "over")
        return moveout.picks_on_gathers(gathers, columns)
    if product == "residuals":
        unit = frames.stated_unit(frame, "residual_after")
        shown = (1e3, "ms") if unit == "s" else (1.0, unit or "s or m")
        return fit.residuals(columns, _area(columns), *shown)
    if product == "first_breaks":
        return picture_of(product, FirstBreaks(**columns))
    if product == "statics":
        residual = columns.get("residual", 0 * columns["weathering"])
        defaults = {"residual": residual, "static": columns["weathering"] + residual}
        return picture_of(product, Statics(**defaults | columns))
    depth = next((name for name in ("z", "tvdss", "p50", "t0", "time") if name in columns), None)
    if depth is None or not {"x", "y"} <= columns.keys():
        raise InputError(
            f"{_PLACE}: has no figure for these {product}. Use the DataFrame's `plot`."
        )
    if product == "horizons":
        places = columns["x"], columns["y"], columns[depth]
        return picture_of(product, Horizons(np.zeros(len(frame)), *places, depth == "time"))
    shown_columns = {
        k: v for k, v in columns.items() if k in ("x", "y", "vnmo", "velocity", "time")
    }
    shown_columns |= {"t0" if depth == "t0" else "z": columns[depth]}
    if "owt" in columns:
        shown_columns["time"] = columns["owt"]
    points = make_dataclass("Points", shown_columns, bases=(Table,), frozen=True)
    return picture_of(product, points(**shown_columns))


def _columns(product: str, frame: pd.DataFrame) -> dict[str, Any]:
    """Under the program's names, and in its units where others are stated."""
    if not len(frame):
        raise InputError(f"{_PLACE}: has no rows. Check your selection.")
    if missing := [name for name in _NEEDED.get(product, "").split() if name not in frame]:
        raise InputError(
            f"{_PLACE}: these {product} lack the columns {', '.join(missing)}. Keep them, or use "
            "the DataFrame's `plot`."
        )
    if product not in frames.LAYOUTS:
        return {str(name): frame[name].to_numpy() for name in frame.columns}
    columns = {}
    for heading, column in frames.known_columns(frame, frames.LAYOUTS[product], _PLACE).items():
        values, unit = (
            frames.values_of(frame, heading, column, _PLACE),
            frames.stated_unit(frame, heading),
        )
        if column.units and unit and unit not in column.units:
            raise InputError(
                f"{_PLACE}: {heading} is in '{unit}'. Use {' or '.join(column.units)}."
            )
        columns[column.name] = values * column.units[unit] if column.units and unit else values
    return columns


def _area(columns: dict[str, np.ndarray]) -> Grid:
    """One whose x runs along the points, if they lie on a line."""
    return area_around(np.column_stack([columns["x"], columns["y"]]), 0.0, 100.0)


def _of_rays(
    columns: dict[str, np.ndarray], frame: pd.DataFrame, over: xr.Dataset | None
) -> Figure:
    """Seen along y. In a cube, that shows the rays before and behind the section too."""
    if over is None:
        grid, lowered = _area(columns), 0.0
        figure, [[panel]] = panels(1, 1, 4.0)
        _draw_rays(panel, grid, columns, lowered, AFTER)
        panel.set(title="Rays", xlabel=lateral_label(grid, "x"), ylabel="depth (km)")
        panel.invert_yaxis()
        return figure
    model = from_dataset.model_of(Fields(over, "over"))
    lowered = model.grid.frame.datum - frame["datum"].iloc[0] if "datum" in frame else 0.0
    figure = models.model_sections(model)
    figure.axes[0].autoscale(False)
    _draw_rays(figure.axes[0], model.grid, columns, lowered, "black")
    return figure


def _draw_rays(
    panel: Axes, grid: Grid, columns: dict[str, np.ndarray], lowered: float, colour: str
) -> None:
    """``lowered`` (m) takes their z to the grid's datum."""
    across = grid.frame.to_local(np.column_stack([columns["x"], columns["y"]]))[:, 0]
    rays = np.split(np.arange(len(across)), np.flatnonzero(np.diff(columns["ray"])) + 1)
    for rows in rays[:: 1 + len(rays) // _MOST_RAYS]:
        depth = columns["z"][rows] + lowered
        panel.plot(across[rows] / 1e3, depth / 1e3, color=colour, linewidth=0.6)
