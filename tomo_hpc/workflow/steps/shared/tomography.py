"""What all picking tomographies share: the kind of model, the wells, the run and its outputs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_mask
from tomo_hpc.imaging.dips import image_dips, tilted_with
from tomo_hpc.inversion.gauss_newton import Progress, Result, invert
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.layers.parameterisation import LayerParameterisation
from tomo_hpc.inversion.method import Data
from tomo_hpc.inversion.objective import Objective, PickTerm, Term, WellTerm
from tomo_hpc.inversion.parameterisation import Parameterisation
from tomo_hpc.methods.wells import WellTies
from tomo_hpc.options.tomography import GridOptions, InversionOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.report.tomography import report_tomography
from tomo_hpc.workflow.inputs.cross_checks import wells_over
from tomo_hpc.workflow.inputs.frozen import frozen_cells
from tomo_hpc.workflow.inputs.horizons import NamedPicks, find_horizons
from tomo_hpc.workflow.inputs.levels import ground_of
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.checkpoints import Checkpoints
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.forecast import Forecast
from tomo_hpc.workflow.steps.shared.tomography_files import write_files

_TILT_SMOOTHING = 0.08  # of the spread


@dataclass(frozen=True)
class Problem:
    """Picks to fit from a ``start``. ``labels`` name this rank's: by number as ``pick``, and more."""

    terms: Sequence[PickTerm]
    options: InversionOptions
    labels: dict[str, np.ndarray]
    named: NamedPicks
    start: Model


def run_tomography(context: Context, problem: Problem) -> Result:
    """Invert, and leave the files and the figures that all tomographies have."""
    objective, parameterisation = prepared(context.products, problem)
    journal = _Journal(context.checkpoints, problem.labels["pick"])
    result: Result[Any] = invert(objective, parameterisation, journal)
    context.used(result.options)
    write_files(context, result, parameterisation.data, problem.labels)
    products = context.products
    well_tables = products.get("wells"), products.get("checkshots"), products.get("sonic_logs")
    report_tomography(
        context.sheet,
        result,
        parameterisation,
        problem.start,
        context.file("residuals"),
        well_tables,
    )
    return result


def prepared(products: Products, problem: Problem) -> tuple[Objective, Parameterisation[Any]]:
    """The picks and any wells, and the kind of model to fit to them."""
    start, options = problem.start, problem.options
    bases = [layer.base for layer in options.layers or ()]
    markers, checkshots = (
        wells_over(products, name, start.grid) for name in ("wells", "checkshots")
    )
    marked = [] if markers is None else markers.horizon.tolist()
    horizons = find_horizons(products, start, problem.named, bases, marked)
    terms: list[Term[Any]] = [*problem.terms]
    if has_wells := markers is not None or checkshots is not None:
        markers = markers and markers[np.isin(markers.horizon, list(horizons))]
        wells = WellTies(start.grid, horizons, markers, checkshots, ground_of(start))
        terms.append(WellTerm(wells.evaluate, options.well_weight))
    objective = Objective(terms)

    if bases:
        found = [horizons[name] for name in bases]
        return objective, LayerParameterisation(objective.data, start, options, found)
    if options.tilt == "image-dips":
        beds = image_dips(products.in_depth("image", "`tilt: image-dips`"), start.grid)
    elif options.tilt:
        beds = objective.state(start, GridMedium.of(start)).evaluation.reflectors
    if options.tilt:
        start = tilted_with(start, beds, _TILT_SMOOTHING * objective.data.spread)
        steepest = np.max(start.thinned().stored_fields().get("tilt", 0))
        log.say(f"the axis follows the dips, with tilts of up to {steepest:.0f} degrees")
    return objective, _grid_parameterisation(products, start, objective.data, options, has_wells)


def check_tomography(forecast: Forecast, options: GridOptions) -> None:
    """Refuse a `frozen` or a `guide` that cannot serve. Collective."""
    products, model = forecast.products, forecast.model
    if model is None or getattr(options, "layers", None):
        return
    if options.frozen and forecast.is_given("model"):
        frozen_cells(options.frozen, model, products.reference)
    elif mask := options.frozen and options.frozen.file:
        parallel.on_root(lambda: read_mask(mask, model.thinned().grid, products.reference))
    if (guide := getattr(options, "guide", None)) and guide.file:
        parallel.on_root(lambda: _guide(products, guide.file, model.thinned().grid))


@dataclass(frozen=True)
class _Journal:
    checkpoints: Checkpoints
    picks: np.ndarray

    def save(self, progress: Progress) -> None:
        history, misfits, arrays = progress
        for number in range(len(history) - 1 if len(history) > 2 else 0, len(history)):
            self.checkpoints.save_rows(number, self.picks, misfits[number])
        self.checkpoints.save([asdict(entry) for entry in history], arrays)

    def load(self) -> Progress | None:
        if not (saved := self.checkpoints.load()):
            return None
        history = [Iteration(**entry) for entry in saved.history]
        misfits = [self.checkpoints.load_rows(entry.number, self.picks) for entry in history]
        return history, misfits, saved.arrays


def _grid_parameterisation(
    products: Products, start: Model, data: Data, options: InversionOptions, has_wells: bool
) -> GridParameterisation:
    beds = None
    guide = None
    frozen = frozen_cells(options.frozen, start, products.reference)
    if options.smoother == "image-dips":
        beds = image_dips(products.in_depth("image", "`smoother: image-dips`"), start.grid)
    if options.guide:
        file = options.guide.file
        guide = (
            parallel.once_per_node(lambda: _guide(products, file, start.grid)) if file else start
        )
    if has_wells and options.well_weight and not options.invert:
        # An isotropic model that fits the moveout cannot also tie the wells.
        options = options.model_copy(update={"invert": ["velocity", "delta", "epsilon"]})
    return GridParameterisation(data, start, options, frozen, beds, guide)


def _guide(products: Products, path: Path, grid: Grid) -> Model:
    guide = products.model_in(path)
    if not guide.grid.covers(
        guide.grid.frame.to_local(grid.frame.to_map(grid.surface_points()))
    ).any():
        raise InputError(f"{path}: this guide lies off the model. Give both the same coordinates.")
    return guide.on(grid)
