"""What the steps of all picking tomographies share: the mask, the run, and its outputs."""

from dataclasses import asdict

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_mask, write_model
from tomo_hpc.imaging.dips import image_dips
from tomo_hpc.inversion.gauss_newton import Result, invert
from tomo_hpc.inversion.history import Iteration, pick_residuals
from tomo_hpc.inversion.method import Method
from tomo_hpc.options.tomography import Frozen, InversionOptions
from tomo_hpc.report.fit import convergence, residuals
from tomo_hpc.report.models import model_comparison
from tomo_hpc.workflow.context import Context

PICKS_IN_FIGURES = 20000


def check_overlap(context: Context, product: str, positions: np.ndarray, grid: Grid) -> None:
    """Refuse a product whose map positions all lie off the model, and warn of some that do."""
    local = grid.frame.to_local(positions)
    inside = grid.covers(local)
    aside = np.abs(local[:, 1] - grid.y.start).max() if grid.is_line else 0.0
    # A crooked line strays from its straight axis, but not by this much.
    if not inside.any() or aside > grid.x.length / 6:
        raise InputError(
            f"{context.products.path(product)}: does not lie over the {'2D ' * grid.is_line}model "
            f"{context.products.path('model')}. It spans {_span(positions)}, and the model "
            f"{_span(grid.corners())}. Put both in the same map coordinates, in metres."
        )
    if aside > 100:
        log.warn(f"the {product} lie up to {aside:.0f} m off the 2D model, and are moved onto it")
    if not inside.all():
        log.warn(f"{1 - inside.mean():.1%} of the {product} lie outside the model")


def _span(points: np.ndarray) -> str:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return f"x {west:.0f} to {east:.0f}, y {south:.0f} to {north:.0f}"


def run_tomography(
    context: Context, method: Method, options: InversionOptions, labels: dict[str, np.ndarray]
) -> Result:
    """Invert from the newest model. ``labels`` name this rank's picks in the table of residuals."""
    start, rules = context.products["model"], options.frozen
    frozen = parallel.once_per_node(lambda: _frozen_cells(rules, start)) if rules else None
    beds = (
        image_dips(context.products["image"], start.grid)
        if options.smoother == "image-dips"
        else None
    )
    result = invert(method, start, options, frozen, beds)
    context.used(result.options)
    parallel.on_root(lambda: write_model(context.file("model"), result.model))
    parallel.on_root(lambda: write_csv(context.folder / "history.csv", [_table(result.history)]))
    columns = labels | _residual_columns(method, result)
    hdf5.write_table(context.file("residuals"), "residuals", columns)
    _report(context, start, result)
    return result


def _frozen_cells(rules: Frozen, model: Model) -> np.ndarray:
    frozen = read_mask(rules.file, model.grid) if rules.file else np.zeros(model.grid.shape, bool)
    frozen |= model.grid.z.values < (rules.above or -np.inf)
    frozen |= (model.vp < (rules.slower_than or 0)) | (model.vp > (rules.faster_than or np.inf))
    if frozen.all():
        raise InputError(
            "`frozen` covers the whole model, so nothing can change. Loosen its rules."
        )
    log.say(f"frozen: {frozen.mean():.1%} of the model")
    return frozen


def _table(history: list[Iteration]) -> dict[str, np.ndarray]:
    names = ("misfit", "held_out_misfit", "picks_kept", "update", "step", "nonzeros", "seconds")
    columns = {name: np.array([getattr(entry, name) for entry in history], float) for name in names}
    return {"iteration": np.arange(len(history))} | columns


def _residual_columns(method: Method, result: Result) -> dict[str, np.ndarray]:
    before, _ = pick_residuals(method.data, result.first)
    after, fate = pick_residuals(method.data, result.last)
    east, north = result.model.grid.frame.to_map(result.last.reflectors.position[:, :2]).T
    return {
        "residual_before": before,
        "residual_after": after,
        "fate": fate,
        "held_out": result.held_out.astype(np.uint8),
        "reflector_x": east,
        "reflector_y": north,
        "reflector_z": result.last.reflectors.position[:, 2],
    }


def _report(context: Context, start: Model, result: Result) -> None:
    history, section = result.history, context.section
    factor, unit = history[0].shown
    if lost := history[-1].dropped:
        log.say("ray pairs dropped: " + ", ".join(f"{n} {reason}" for reason, n in lost.items()))
    section.results["stopped_because"] = result.stopped_because
    section.results["iterations"] = [asdict(entry) for entry in history]
    section.headline = (
        f"The misfit went from {history[0].misfit * factor:.2f} to "
        f"{history[-1].misfit * factor:.2f} {unit} "
        f"in {len(history) - 1} iterations, with {history[-1].picks_kept} of {history[-1].picks} "
        f"picks kept. It stopped because {result.stopped_because}."
    )
    context.figure(
        "models",
        "The start and the result on one colour scale, the update, and the ray coverage.",
        lambda: model_comparison(start, result.model),
    )
    context.figure("convergence", "Misfit, update and picks kept.", lambda: convergence(history))
    path = context.file("residuals")
    context.figure(
        "residuals",
        "Each pick's mean residual, observed minus modelled.",
        lambda: residuals(
            hdf5.table_sample(path, "residuals", PICKS_IN_FIGURES), start.grid, factor, unit
        ),
    )
