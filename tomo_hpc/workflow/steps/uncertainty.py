"""The ``uncertainty`` step: error bars and resolution, from the last tomography's Jacobian."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.layers import first_top
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.layers import read_coefficients
from tomo_hpc.formats.models import read_model, write_model, write_resolution
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.layers.parameterisation import LayerParameterisation
from tomo_hpc.inversion.linear.petsc import petsc_options
from tomo_hpc.inversion.posterior.bias import biased
from tomo_hpc.inversion.posterior.contract import Posterior
from tomo_hpc.inversion.posterior.defaults import check_points, resolve
from tomo_hpc.inversion.posterior.gridded import grid_posterior
from tomo_hpc.inversion.posterior.layered import layer_posterior
from tomo_hpc.inversion.posterior.noise import Noise
from tomo_hpc.inversion.posterior.quantiles import depth_quantiles
from tomo_hpc.inversion.posterior.resolution import Resolution
from tomo_hpc.inversion.posterior.sideways import Sideways
from tomo_hpc.inversion.posterior.spread import Spread
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.uncertainty import UncertaintyOptions
from tomo_hpc.report.error_bars import UNNAMED, report_error_bars, state_assumptions
from tomo_hpc.workflow.catalogue import REALISATION, STEPS, numbered
from tomo_hpc.workflow.inputs.horizons import horizon_points
from tomo_hpc.workflow.inputs.levels import station_levels
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context, Finished
from tomo_hpc.workflow.steps import module_of
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs
from tomo_hpc.workflow.steps.shared.tomography import Problem, prepared

_MORE_MODELS_IN_MEMORY = 6  # than the tomography holds
_MORE_MODELS_ON_DISK = 8  # than there are draws


def run(context: Context, options: UncertaintyOptions) -> None:
    tomography = [
        step for step in context.earlier if "residuals" in STEPS[step.section.step].makes
    ][-1]
    products = tomography.products.as_now()
    result = context.products["model"]
    # Only warnings that the tomography has given would be said again.
    with log.quietly():
        problem = _problem(tomography, products, options)
        objective, parameterisation = prepared(products, problem)
        final = parameterisation.restored(_stored(context, problem))
        state = objective.state(final, parameterisation.medium(final))
    history = [Iteration(**entry) for entry in tomography.section.results["iterations"]]
    noise = Noise.of(state, parameterisation.options, history, problem.labels["pick"], options)
    levels = station_levels(products if "model" in products else context.products)
    top = first_top(result.grid, result.floor, levels, result.grid.surface_points())
    sideways = Sideways(result, state.evaluation.reflectors, levels)
    options = resolve(options, parameterisation, result, top, state.evaluation.reflectors)
    assumptions = state_assumptions(
        options,
        noise,
        history[0],
        result,
        state.ties is not None and problem.options.well_weight > 0,
    )

    linearised: AbstractContextManager[Posterior]
    if isinstance(parameterisation, LayerParameterisation):
        linearised = layer_posterior(parameterisation, state, noise, options)
    else:
        assert isinstance(parameterisation, GridParameterisation)
        linearised = grid_posterior(parameterisation, state, noise, options)
    with petsc_options(problem.options.petsc), linearised as posterior:
        model = _with_error_bars(context, posterior, Spread(result, top), sideways, options)
        tests = Resolution.of(posterior, result, top, options)
    parallel.on_root(lambda: write_model(context.file("model"), model))
    parallel.on_root(lambda: write_resolution(context.file("resolution"), model.grid, tests.fields))
    context.used(options.model_copy(update={"checkerboard": tests.sides}))

    names = problem.labels.get("horizon", np.full(len(parameterisation.data.position), UNNAMED))
    points = horizon_points(
        products, result.grid, state.medium, state.evaluation.reflectors, names, problem.named
    )
    lateral_std = sideways.at(np.column_stack([points.x, points.y]), points.z)
    _write_depths(context, depth_quantiles(model, points) | {"lateral_std": lateral_std})
    doubts = tomography.section.doubts
    report_error_bars(
        context.sheet, model, tests, options, assumptions, doubts, context.file("depths")
    )


def _problem(tomography: Finished, products: Products, options: UncertaintyOptions) -> Problem:
    """As the tomography posed it, but the prior sets the scales and replaces any guide."""
    changes: dict[str, Any] = {"scales": options.scales, "grid": None, "coarsening": True}
    if getattr(tomography.options, "smoother", None) == "both":
        changes["smoother"] = "triangle"  # which assumes less
    varied = options.vary or tomography.section.options["invert"]
    invert = varied and ["velocity", *(name for name in varied if name != "velocity")]
    own = tomography.options.model_copy(
        update=changes | {"invert": invert, "guide": None, "tilt": None, "coverage_balance": 0}
    )
    return module_of(tomography.section.step).problem(products, own)


def _stored(context: Context, problem: Problem) -> dict[str, Any]:
    """The result, as a checkpoint would hold it."""
    if problem.options.layers:
        if "layers" in context.products.set_aside:
            raise InputError(
                "`uncertainty` has no layers to draw about, since the loop kept none of its rounds. "
                "Remove it, or run the tomography outside the loop."
            )
        path = context.products.path("layers")
        return {"values": parallel.on_root(lambda: read_coefficients(path))}
    fields = context.products["model"].fields()
    if THOMSEN_BOUNDS.keys() & set(problem.options.invert or ()):
        fields.setdefault("delta", np.zeros_like(fields["vp"]))
    return fields


def _with_error_bars(
    context: Context,
    posterior: Posterior,
    spread: Spread,
    sideways: Sideways,
    options: UncertaintyOptions,
) -> Model:
    """A stopped run reads back the realisations that it has."""
    saved, draws = context.checkpoints.load("realisation"), options.draws
    for number in log.progress(range(1, draws + 1), "drawing"):
        path = context.folder / numbered(REALISATION, number)
        if saved and number < len(saved.history) and parallel.on_root(path.is_file):
            realisation = parallel.once_per_node(partial(read_model, path))
        else:
            realisation = biased(posterior.draw(number), options, number)
            parallel.on_root(partial(write_model, path, realisation))
            context.checkpoints.save([{}] * (number + 1), {"draws": np.array([number])})
        spread.add(realisation)
        sideways.add(realisation)
        context.section.files.append(path.name)
    parallel.on_root(partial(_remove_later_draws, context.folder, draws))
    return spread.model()


def _remove_later_draws(folder: Path, draws: int) -> None:
    """Those of an earlier run belong to another ensemble."""
    while (path := folder / numbered(REALISATION, draws := draws + 1)).exists():
        path.unlink()


def _write_depths(context: Context, columns: dict[str, np.ndarray]) -> None:
    path = context.file("depths")
    context.section.files.append("depths.csv")
    hdf5.write_table(path, "depths", columns)
    parallel.on_root(lambda: write_csv(path.with_suffix(".csv"), hdf5.table_parts(path, "depths")))


def estimate(forecast: Forecast, options: UncertaintyOptions) -> Needs:
    """It solves the last tomography's system again."""
    return replace(
        forecast.solving,
        memory=forecast.solving.memory + _MORE_MODELS_IN_MEMORY * forecast.model_bytes,
        disk=(options.draws + _MORE_MODELS_ON_DISK) * forecast.model_bytes,
    )


def check(forecast: Forecast, options: UncertaintyOptions) -> None:
    # The extent of a model that `dix` has yet to make is only guessed.
    if "model" in forecast.products and "dix" not in forecast.steps:
        check_points(forecast.products["model"].grid, options)
