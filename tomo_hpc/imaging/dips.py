"""The dips of a depth image, and an axis of symmetry that follows dips."""

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.tilt import LEAN, lean_across, lean_on_map
from tomo_hpc.data.volumes import Model, Volume, resample
from tomo_hpc.errors import InputError
from tomo_hpc.processing.local_events import SAMPLE, SEMBLANCE, SLOPES, find_events
from tomo_hpc.processing.smoothing import weighted_smooth
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.processing.windows import windows
from tomo_hpc.rays.reflection import Elements

_STEEPEST = 1.5  # dz/dx
_LEAST_SEMBLANCE = 0.7
_SPACING = 200.0  # m between windows, and their least width
_APERTURE_BINS = 4


def image_dips(image: Volume, onto: Grid) -> Elements:
    """This rank's share of the image's coherent events, in metres in ``onto``'s frame. Collective."""
    grid, period = image.grid, period_of(image) / image.grid.z.step
    steps = np.array([grid.x.step, grid.y.step])
    steepest = np.outer(_STEEPEST * steps / grid.z.step, np.ones(grid.z.count))
    rows = [np.zeros((0, 5))]  # x, y, z, dz/dx, dz/dy
    spacing = for_spread(_SPACING, grid.z.length)  # an image is about as deep as its spread is long
    aperture = max(spacing, _APERTURE_BINS * grid.x.step)
    for window in windows(image, spacing, aperture, "measuring dips"):
        events = find_events(window.traces, window.centre, steepest, period)
        events = events[events[:, SEMBLANCE] >= _LEAST_SEMBLANCE]
        point = onto.frame.to_local(grid.frame.to_map(grid.starts[:2] + steps * window.index))
        dips = (
            (events[:, SLOPES] * grid.z.step / steps) @ grid.frame.rotation @ onto.frame.rotation.T
        )
        z = grid.z.start + grid.z.step * events[:, SAMPLE]
        rows.append(np.column_stack([np.tile(point, (len(events), 1)), z, dips]))
    found = np.concatenate(rows)
    return Elements.dipping(found[:, :3], found[:, 3:])


def tilted_with(model: Model, beds: Elements, smoothing: float) -> Model:
    """With its axis normal to all ranks' ``beds``, whose dips are smoothed over a length (m) sideways
    and half of it in depth. Collective.
    """
    beds = beds[~np.isnan(beds.position[:, 2] + beds.normal[:, 2])]
    coarse = model.grid.with_steps((smoothing / 2, smoothing / 2, smoothing / 4))
    cells = np.ravel_multi_index(
        [axis.nearest(values) for axis, values in zip(coarse.axes, beds.position.T)], coarse.shape
    )
    sums = [np.bincount(cells, values, coarse.size) for values in (None, *beds.dip.T)]
    count, *totals = parallel.total(np.array(sums, float)).reshape(3, *coarse.shape)
    if not count.any():
        raise InputError(
            "no dips were found for the `tilt` to follow. Remove it, or give it in the model."
        )

    def tilted() -> Model:
        # Far from all beds the axis comes back to the vertical.
        dips = (
            weighted_smooth(total / np.maximum(count, 1), count + 1e-9, 2.0) for total in totals
        )
        lean = lean_on_map(coarse.frame, *lean_across(*dips))
        fields = {name: resample(coarse, part, model.grid) for name, part in zip(LEAN, lean)}
        return model.with_fields(model.fields() | fields)

    return parallel.once_per_node(tilted)
