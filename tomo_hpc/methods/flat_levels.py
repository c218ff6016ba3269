"""How far the true stations lie from the flat levels that a scan of one gather takes them to have."""

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.volumes import GatherLayout

_NOTABLE = 0.5  # m


def say_departure(gathers: GatherLayout, as_one: bool) -> None:
    """Log that distance, over all offsets and a sample of the gathers.

    Sources and receivers each keep their own level at the gather, or ``as_one`` share their mean.
    """
    levels, columns = gathers.station_levels, gathers.grid.thinned().surface_points()[..., None, :]
    to_source = gathers.vectors() * (1 if gathers.by_shot else -0.5)
    true = [levels.source.at(columns + to_source), levels.receiver.at(columns - to_source)]
    taken = levels.mean_at(columns)[..., None] if as_one else levels.at(columns)
    errors = np.abs(np.stack(true, axis=-1) - taken)
    if errors.max() >= _NOTABLE:
        level = "the mean level" if as_one else "the levels"
        log.say(
            f"scans put sources and receivers on {level} that they have at each gather; within the "
            f"spread that is off by {np.sqrt(np.mean(errors**2)):.0f} m rms, and by at most "
            f"{errors.max():.0f} m"
        )
