"""The memory, disk and nonzeros that each step will need, from the sizes of the inputs alone.

The constants are measured; benchmarks/estimates.py sets the results against real runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.picks import RmoPicks, StackPicks
from tomo_hpc.data.volumes import Model, model_steps
from tomo_hpc.imaging.migration import Migration, resolve
from tomo_hpc.inversion.grid import defaults
from tomo_hpc.inversion.linear.capacity import BYTES_PER_NONZERO, BYTES_PER_UNKNOWN
from tomo_hpc.inversion.linear.lsqr import BASIS_BYTES
from tomo_hpc.inversion.method import Data
from tomo_hpc.methods.sharing import typical_spacing
from tomo_hpc.options.imaging import MigrateOptions
from tomo_hpc.options.processing import DixOptions
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.options.tomography import GridOptions, InversionOptions, StackTomographyOptions
from tomo_hpc.options.uncertainty import UncertaintyOptions
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.workflow.flow.reading import Task
from tomo_hpc.workflow.inputs.products import Products

_PROGRAM = 290 * 2**20  # Python, the libraries, the kernels and a figure
_BYTES_PER_PAIR = 1100
_MODEL_COPIES = 8
_TYPICAL_VELOCITY, _EVENTS = 2600.0, 12  # where the flow has yet to find them


@dataclass(frozen=True)
class Needs:
    """Bytes of ``memory`` on the fullest rank and of ``disk``, and ``nonzeros`` on all ranks."""

    memory: float
    disk: float = 0.0
    nonzeros: float = 0.0
    guessed: bool = False


@dataclass(frozen=True)
class _Rows:
    """A sample of rows by depth and offset (m), their number, and the ray pairs of each."""

    depth: np.ndarray
    offset: np.ndarray
    count: float
    spacing: float
    pairs: int = 1
    azimuths: int = 1


class Estimator:
    """Is given a flow's tasks in order, and keeps track of what they will have made."""

    def __init__(self, products: Products, ranks: int) -> None:
        self._products, self._ranks, self._made = products, ranks, set[str]()
        self._model: Model | None = products.get("model")
        self._seismic = (
            products.get("gathers") or products.get("stack") or products.get("stacking_velocity")
        )
        self._solving = Needs(0)
        self._held = _PROGRAM + (200 * len(products.survey.order) if "gathers" in products else 0)

    def needs(self, task: Task) -> Needs:
        options = task.options
        if isinstance(options, DixOptions):
            self._model = self._dix_model(options)
        if isinstance(options, MigrateOptions):
            needs = self._migration(options)[0]
        elif isinstance(options, SemblanceTomographyOptions):
            needs = self._semblance(options)
        elif isinstance(options, InversionOptions):
            needs = self._solving = self._tomography(options, self._picks(options))
        elif isinstance(options, UncertaintyOptions):
            disk = (options.draws + 8) * self._model_bytes
            needs = replace(
                self._solving, memory=self._solving.memory + 6 * self._model_bytes, disk=disk
            )
        else:
            sizes = {
                "model": self._model_bytes,
                "stack": 4 * self._seismic.grid.size if self._seismic else 0,
            }
            sizes["gathers"] = (
                self._products.path("gathers").stat().st_size if "gathers" in self._products else 0
            )
            needs = Needs(
                3 * self._model_bytes * ("model" in task.makes),
                sum(sizes.get(name, 0) for name in task.makes),
            )
        guessed = bool(self._made & {"stack_picks", "rmo_picks"} & set(task.uses))
        self._made.update(task.makes)
        return replace(needs, memory=needs.memory + self._held, guessed=needs.guessed or guessed)

    @property
    def _model_bytes(self) -> int:
        return 4 * self._model.grid.size * len(self._model.fields()) if self._model else 0

    def _dix_model(self, options: DixOptions) -> Model:
        survey = self._seismic.grid
        depth = options.depth or 1.15 * _TYPICAL_VELOCITY * survey.z.end / 2
        steps = options.grid or model_steps(survey)
        x, y = (
            Axis.covering(a.start - 1000, a.end + 1000, s) for a, s in zip(survey.axes[:2], steps)
        )
        grid = Grid(
            x, survey.y if survey.is_line else y, Axis.covering(0, depth, steps[2]), survey.frame
        )
        profile = np.linspace(0.65, 1.5, grid.z.count, dtype=np.float32) * _TYPICAL_VELOCITY
        return Model(grid, np.broadcast_to(profile, grid.shape))

    def _migration(self, options: MigrateOptions) -> tuple[Needs, Migration]:
        assert self._model
        gathers = self._products["gathers"]
        period = period_of(gathers)
        plan = Migration(
            gathers, self._model, resolve(options, gathers.survey, self._model, period), period
        )
        image = 4 * plan.grid.size * plan.classes.weights.size
        tables = 0 if plan.in_time else plan.table_layout().mebibytes * 2**20
        tile = min(image / self._ranks, image / plan.grid.x.count * plan.planes_per_tile)
        return Needs(
            2 * tile + tables + 3 * self._model_bytes, image + tables + self._model_bytes
        ), plan

    def _semblance(self, options: SemblanceTomographyOptions) -> Needs:
        migration, plan = self._migration(options.migration)
        rows = self._guessed(options.spacing or (100.0 if plan.grid.is_line else 200.0), 60)
        solving = self._tomography(options, replace(rows, pairs=3, count=2 * rows.count))
        stored = min(5000 * rows.count, options.memory * 2**20) / self._ranks
        memory = max(migration.memory, solving.memory) + stored
        return Needs(memory, 4 * migration.disk + solving.disk, solving.nonzeros, guessed=True)

    def _guessed(self, spacing: float, events: int) -> _Rows:
        assert self._model
        grid = self._seismic.grid if self._seismic else self._model.grid
        depth = np.linspace(0.1, 0.8, 15) * self._model.grid.z.end
        spread = (
            self._products.survey.longest_offset if "gathers" in self._products else depth.max()
        )
        count = events * (1 + grid.x.length / spacing) * (1 + grid.y.length / spacing)
        return _Rows(depth, np.minimum(1.4 * depth, spread), count, spacing)

    def _picks(self, options: InversionOptions) -> _Rows:
        assert self._model
        is_line, is_stack = self._model.grid.is_line, isinstance(options, StackTomographyOptions)
        name = "stack_picks" if is_stack else "rmo_picks"
        picks: StackPicks | RmoPicks | None = None if name in self._made else self._products[name]
        if isinstance(picks, RmoPicks):
            return _Rows(picks.z, picks.offset, len(picks), typical_spacing(picks.position))
        if picks is None:
            rows = self._guessed((50.0 if is_stack else 100.0) if is_line else 200.0, _EVENTS)
        else:
            depth = picks.vnmo * picks.t0 / 2
            offset = depth if picks.max_offset is None else picks.max_offset
            rows = _Rows(
                depth, offset, len(picks), max(typical_spacing(picks.position), picks.resolution)
            )
        if not isinstance(options, StackTomographyOptions):
            return _spread_out(rows, 16)
        known = picks is not None and (picks.azimuth is not None or options.azimuth is not None)
        azimuths = 1 if is_line or (known and picks is not None and picks.vnmo_cross is None) else 3
        if options.misfit == "rays" or (
            not options.misfit and picks is not None and picks.eta is not None
        ):
            return _spread_out(replace(rows, count=rows.count * azimuths), options.offsets)
        return replace(rows, pairs=options.offsets * azimuths, azimuths=azimuths)

    def _tomography(self, options: GridOptions, rows: _Rows) -> Needs:
        assert self._model
        none, spread = np.zeros(0), float(np.quantile(rows.offset, 0.97))
        data = Data(none, none, none, spread, rows.spacing, float(np.quantile(rows.depth, 0.95)))
        options = defaults.resolve_grid(options, self._model, data)
        assert options.grid and options.scales
        nodes, fields = self._model.grid.with_steps(options.grid), 1
        grids = {nodes}
        if isinstance(options, InversionOptions):
            has_wells = "wells" in self._products or "checkshots" in self._products
            fields = len(options.invert or ()) or (3 if has_wells else 1)
            grids = {defaults.nodes_for(nodes, np.array(s), options) for s in options.scales}
        nonzeros = fields * rows.count * sum(_row_length(rows, grid) for grid in grids)
        unknowns = fields * max(grid.size for grid in grids)
        if layers := getattr(options, "layers", None):
            nonzeros, unknowns = rows.count * (30 if nodes.is_line else 110) * len(layers), 0
        solver = BYTES_PER_UNKNOWN * unknowns + min(160 * unknowns, self._ranks * BASIS_BYTES)
        shared = BYTES_PER_NONZERO * nonzeros + _BYTES_PER_PAIR * rows.count * rows.pairs + solver
        model = max(self._model_bytes, 4 * fields * self._model.grid.size)
        return Needs(
            shared / self._ranks + _MODEL_COPIES * model, 5 * model + 200 * rows.count, nonzeros
        )


def _spread_out(rows: _Rows, offsets: int) -> _Rows:
    """A row for each of some offsets, in place of each fan."""
    some = slice(0, None, 1 + len(rows.depth) // 5000)
    offset = np.outer(rows.offset[some], np.arange(1, offsets + 1) / offsets).ravel()
    return _Rows(rows.depth[some].repeat(offsets), offset, rows.count * offsets, rows.spacing)


def _row_length(rows: _Rows, nodes: Grid) -> float:
    """The mean number of nodes next to a row's straight rays."""
    some = slice(0, None, 1 + len(rows.depth) // 20000)
    levels, cells = rows.depth[some] / nodes.z.step + 1.5, rows.offset[some] / nodes.x.step
    one_ray = 2.1 + cells / levels
    spanned = one_ray + cells * np.linspace(0.05, 0.95, 10)[:, None]
    along = np.minimum(spanned, (1 + 2 * rows.pairs / rows.azimuths) * one_ray).mean(axis=0)
    return float((levels * along).mean() * (1 if nodes.is_line else 2.4 * rows.azimuths**0.7))
