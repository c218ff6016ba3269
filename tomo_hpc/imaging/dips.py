"""The dips of a depth image."""

import numpy as np

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import Volume
from tomo_hpc.processing.local_events import find_events
from tomo_hpc.processing.spectrum import period_of
from tomo_hpc.processing.windows import windows
from tomo_hpc.rays.reflection import Elements

_STEEPEST = 1.5  # dz/dx
_LEAST_SEMBLANCE = 0.7


def image_dips(image: Volume, onto: Grid) -> Elements:
    """This rank's share of the image's coherent events, in another grid's frame. Collective."""
    grid, period = image.grid, period_of(image) / image.grid.z.step
    steps = np.array([grid.x.step, grid.y.step])
    steepest = np.outer(_STEEPEST * steps / grid.z.step, np.ones(grid.z.count))
    rows = [np.zeros((0, 5))]
    for window in windows(image, 200.0, max(200.0, 4 * grid.x.step), "measuring dips"):
        events = find_events(window.traces, window.centre, steepest, period)
        events = events[events[:, 3] >= _LEAST_SEMBLANCE]
        point = onto.frame.to_local(grid.frame.to_map(grid.starts[:2] + steps * window.index))
        dips = (events[:, 1:3] * grid.z.step / steps) @ grid.frame.rotation @ onto.frame.rotation.T
        rows.append(
            np.column_stack(
                [np.tile(point, (len(events), 1)), grid.z.start + grid.z.step * events[:, 0], dips]
            )
        )
    found = np.concatenate(rows)
    return Elements.dipping(found[:, :3], found[:, 3:])
