"""The residual moveout (RMO) of events at one offset, by which they can be compared on a map."""

import numpy as np

from tomo_hpc.methods.rmo.events import Events


def picked_moveout(events: Events) -> np.ndarray:
    """The RMO (picks,): how far (m) each pick lies below its event's depth at zero offset."""
    return events.picks.z - events.zero_offset_images().position[events.event, 2]


def at_offset(events: Events, values: np.ndarray, offset: float) -> np.ndarray:
    """From ``values`` (picks,), each event's at one full ``offset`` (m), or NaN beyond its picks."""
    offsets = events.picks.offset
    count = len(events.nearest)
    if not count:
        return np.zeros(0)
    # Events are laid end to end, so that one interpolation serves them all.
    span = 2 * max(offsets.max(), offset)
    found = np.interp(span * np.arange(count) + offset, span * events.event + offsets, values)
    shortest = offsets[events.nearest]
    longest = np.maximum.reduceat(offsets, events.nearest)
    return np.where((shortest <= offset) & (offset <= longest), found, np.nan)
