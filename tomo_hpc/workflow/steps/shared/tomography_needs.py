"""What a tomography will need, from the size of its Jacobian along straight rays."""

from dataclasses import dataclass

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.inversion.grid import defaults
from tomo_hpc.inversion.linear.capacity import BYTES_PER_NONZERO, BYTES_PER_UNKNOWN
from tomo_hpc.inversion.linear.lsqr import BASIS_BYTES
from tomo_hpc.inversion.method import Data
from tomo_hpc.options.tomography import GridOptions, InversionOptions
from tomo_hpc.workflow.steps.shared.forecast import BYTES_PER_SAMPLE, Forecast, Needs

USUAL_EVENTS = 12
"""At each CMP, where the flow has yet to pick them."""

_CURE = "use a coarser `grid` or fewer picks"
_BYTES_PER_KNOT_PAIR = 40  # in the dense matrices of layers
_USUAL_OFFSET = 1.4  # of the depth, at most
_DIVE = 0.15  # of the offset
_BYTES_PER_FIRST_BREAK, _TABLE_BYTES = {True: 1700, False: 1200}, 250  # on a line, and in 3D
_COPIES_TO_DRAPE = 24
_BYTES_PER_PAIR = 1100
_BASIS_BYTES_PER_UNKNOWN = 160
_DISK_PER_ROW = 200
_MODELS_IN_MEMORY = 8
_MODELS_ON_DISK = 5
_NONZEROS_PER_LAYER_2D = 30
_NONZEROS_PER_LAYER_3D = 110


@dataclass(frozen=True)
class Rows:
    """A sample of the Jacobian's rows by ``depth`` and ``offset`` (m), and the ``count`` of all.

    Their picks lie ``spacing`` metres apart. Each row has so many ray ``pairs``, in all ``azimuths``.
    """

    depth: np.ndarray
    offset: np.ndarray
    count: float
    spacing: float
    pairs: int = 1
    azimuths: int = 1

    def by_offset(self, offsets: int) -> "Rows":
        """A row for each of some offsets, in place of each fan."""
        some = slice(0, None, 1 + len(self.depth) // 5000)
        offset = np.outer(self.offset[some], np.arange(1, offsets + 1) / offsets).ravel()
        return Rows(self.depth[some].repeat(offsets), offset, self.count * offsets, self.spacing)


def guessed_rows(forecast: Forecast, spacing: float, events: int) -> Rows:
    """A row for each of so many ``events``, every ``spacing`` metres over the survey."""
    assert forecast.model
    products = forecast.products
    grid = forecast.seismic.grid if forecast.seismic else forecast.model.grid
    depth = np.linspace(0.1, 0.8, 15) * forecast.model.grid.z.end
    longest = products.survey.longest_offset if "gathers" in products else depth.max()
    count = events * (1 + grid.x.length / spacing) * (1 + grid.y.length / spacing)
    return Rows(depth, np.minimum(_USUAL_OFFSET * depth, longest), count, spacing)


def tomography_needs(forecast: Forecast, options: GridOptions, rows: Rows) -> Needs:
    assert forecast.model
    no_rows = np.zeros(0)
    data = Data(
        pick=no_rows,
        weight=no_rows,
        position=no_rows,
        spread=float(np.quantile(rows.offset, 0.97)),
        spacing=rows.spacing,
        depth=float(np.quantile(rows.depth, 0.95)),
    )
    options = defaults.resolve_grid(options, forecast.model, data)
    assert options.grid and options.scales
    nodes = forecast.model.grid.with_steps(options.grid)
    grids = {nodes}
    fields, dense = 1, 0.0
    if isinstance(options, InversionOptions):
        has_wells = "wells" in forecast.products or "checkshots" in forecast.products
        fields = len(options.invert or ()) or (3 if has_wells else 1)
        grids = {defaults.nodes_for(nodes, np.array(s), options) for s in options.scales}
    if layers := getattr(options, "layers", None):
        per_layer = _NONZEROS_PER_LAYER_2D if nodes.is_line else _NONZEROS_PER_LAYER_3D
        nonzeros = rows.count * per_layer * len(layers)
        unknowns = solved = 0
        spacings = [stage.spacing or np.inf for stage in getattr(options, "schedule", None) or ()]
        knots = [1 + axis.length / min(spacings, default=np.inf) for axis in nodes.axes[:2]]
        dense = _BYTES_PER_KNOT_PAIR * (len(layers) * knots[0] * knots[1]) ** 2
    else:
        nonzeros = fields * rows.count * sum(_row_length(rows, grid) for grid in grids)
        unknowns, solved = fields * nodes.size, fields * max(grid.size for grid in grids)
    basis = min(_BASIS_BYTES_PER_UNKNOWN * solved, forecast.ranks * BASIS_BYTES)
    solver = BYTES_PER_UNKNOWN * unknowns + basis
    matrix = BYTES_PER_NONZERO["aij" if layers else options.matrix] * nonzeros
    shared = matrix + _BYTES_PER_PAIR * rows.count * rows.pairs + solver
    model = max(forecast.model_bytes, BYTES_PER_SAMPLE * fields * forecast.model.grid.size)
    return Needs(
        memory=shared / forecast.ranks + _MODELS_IN_MEMORY * model + dense,
        disk=_MODELS_ON_DISK * model + _DISK_PER_ROW * rows.count,
        nonzeros=nonzeros,
        unknowns=unknowns,
        cure="widen the `spacing` of the `schedule`" if layers else _CURE,
    )


def first_arrival_needs(
    forecast: Forecast, options: InversionOptions, data: Data, offsets: np.ndarray, count: int
) -> Needs:
    """For ``count`` first breaks, of which the ``data`` and the ``offsets`` (m) are a sample."""
    assert forecast.model and data.near_surface
    options, drape = (
        defaults.resolve(options, forecast.model, data),
        defaults.drape_for(data, forecast.model),
    )
    assert options.grid and options.scales and options.invert and drape
    nodes, nonzeros = drape.nodes(options.grid), 0.0
    dive = (
        data.near_surface.reach * np.log1p(_DIVE * offsets / data.near_surface.thickness)
        + _DIVE * offsets
    )
    for grid in {
        defaults.nodes_for(nodes, np.array(scale), options, data.has_reflections)
        for scale in options.scales
    }:
        cells = offsets.mean() / grid.x.step + 2 * dive.mean() / grid.z.step + 2
        nonzeros += len(options.invert) * count * cells * (2 if grid.is_line else 4.5)
    unknowns = len(options.invert) * nodes.size
    shared = (
        BYTES_PER_NONZERO[options.matrix] * nonzeros + _BYTES_PER_FIRST_BREAK[nodes.is_line] * count
    )
    return Needs(
        memory=(shared + BYTES_PER_UNKNOWN * unknowns) / forecast.ranks
        + _TABLE_BYTES * count
        + _COPIES_TO_DRAPE * forecast.model_bytes,
        disk=_MODELS_ON_DISK * forecast.model_bytes + _DISK_PER_ROW * count,
        nonzeros=nonzeros,
        unknowns=unknowns,
        cure=_CURE,
    )


def _row_length(rows: Rows, nodes: Grid) -> float:
    """The mean number of nodes next to a row's straight rays. Its factors are fitted to real runs."""
    some = slice(0, None, 1 + len(rows.depth) // 20000)
    levels = rows.depth[some] / nodes.z.step + 1.5
    cells = rows.offset[some] / nodes.x.step
    one_ray = 2.1 + cells / levels
    spanned = one_ray + cells * np.linspace(0.05, 0.95, 10)[:, None]
    along = np.minimum(spanned, (1 + 2 * rows.pairs / rows.azimuths) * one_ray).mean(axis=0)
    return float((levels * along).mean() * (1 if nodes.is_line else 2.4 * rows.azimuths**0.7))
