"""The dips of a depth image."""

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.volumes import Volume
from tomo_hpc.processing.local_events import SAMPLE, SEMBLANCE, SLOPES, find_events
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
