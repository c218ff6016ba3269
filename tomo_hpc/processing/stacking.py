"""Normal moveout and the common-midpoint (CMP) stack."""

from collections.abc import Iterator

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.floating_datum import FloatingDatum, at_stations
from tomo_hpc.data.grid import azimuth_of, direction
from tomo_hpc.data.journal import FORGETFUL, Arrays, Journal
from tomo_hpc.data.moveout import ellipse_factor, longest_offset, reflection_time
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.interpolation import values_at
from tomo_hpc.kernels.vectors import LANES, REACH, load, maximum, minimum, store

_TRACES_PER_BATCH = 512
_TAPER = 0.1  # of the longest offset
_USUAL_STRETCH = 0.3


def stack_planes(
    gathers: Gathers,
    velocity: StackingVelocity,
    floating: FloatingDatum | None,
    stretch: float | None,
    journal: Journal = FORGETFUL,
) -> Iterator[tuple[int, np.ndarray]]:
    """This rank's x numbers, each with its stacked traces [y, sample].

    Times count from the ``floating`` datum. With no ``stretch``,
    the offsets are those that the velocities were analysed on.
    """
    survey, grid = gathers.survey, gathers.grid
    t0, points = grid.z.values.astype(np.float32), grid.surface_points()
    positions = grid.frame.to_map(points)
    own = range(grid.x.count)[parallel.balanced_share(survey.fold.sum(axis=1) + 1)]

    def stacked(index: int) -> Arrays:
        fields = velocity.at(positions[index][:, None], t0)
        reach = fields.get("max_offset")
        if reach is None or stretch:
            reach = longest_offset(t0, fields["vnmo"], stretch or _USUAL_STRETCH)
        per_reach = np.ascontiguousarray(1 / (reach + 1e-3), np.float32)
        total, fold = np.zeros((2, grid.y.count, grid.z.count))
        numbers = survey.traces_in(slice(index, index + 1), slice(None))
        bins = np.repeat(np.arange(grid.y.count), survey.fold[index])
        for batch, cells in zip(*(batches(a, _TRACES_PER_BATCH) for a in (numbers, bins))):
            offset = survey.offsets(batch).astype(np.float32)[:, None]
            moveout = (offset / fields["vnmo"][cells]) ** 2
            azimuth = azimuth_of(survey.offset_vectors(batch)) + grid.frame.angle
            if "cos2" in fields:
                moveout *= ellipse_factor(
                    azimuth[:, None], fields["cos2"][cells], fields["sin2"][cells]
                )
            eta = fields["eta"][cells] if "eta" in fields else None
            if floating is None:
                times = reflection_time(t0, moveout, eta)
            else:
                delays = floating.delays(
                    points[index, cells], survey.sources(batch), survey.receivers(batch)
                )
                delays = delays.astype(np.float32)[:, None]
                later, moveout = at_stations(
                    t0, moveout, fields["vnmo"][cells], delays, floating.velocity
                )
                if "skew_east" in fields:
                    east, north = (offset * direction(azimuth)).T[..., None]
                    moveout += (
                        east * fields["skew_east"][cells] + north * fields["skew_north"][cells]
                    )
                times = reflection_time(later, moveout, eta) + gathers.statics(batch)[:, None]
            samples = ((times - grid.z.start) / grid.z.step).astype(np.float32, copy=False)
            _add(gathers.read(batch), samples, offset[:, 0], per_reach, cells, total, fold)
        return {"plane": (total / np.maximum(fold, 1)).astype(np.float32)}

    for result, index in zip(journal.results("stacking", own, stacked), own):
        yield index, result["plane"]


@kernel
def _add(
    traces: np.ndarray,
    samples: np.ndarray,
    offsets: np.ndarray,
    per_reach: np.ndarray,
    cells: np.ndarray,
    total: np.ndarray,
    fold: np.ndarray,
) -> None:
    """Add each trace, read at its ``samples``, to its cell. It fades out where offset is reach."""
    count = traces.shape[1]
    rows = np.zeros((3, count + LANES + REACH), np.float32)  # with room for what vectors read
    padded, places, values = rows[0], rows[1], rows[2]
    for number in range(len(traces)):
        trace, own = traces[number], samples[number]
        for k in range(count):
            padded[k], places[k] = trace[k], own[k]
        for k in range(0, count, LANES):
            place = minimum(maximum(load(places, k), 1), max(count - 2, 1))
            store(values, k, values_at(padded, place))
        sums, weights, inverse = total[cells[number]], fold[cells[number]], per_reach[cells[number]]
        offset, last = offsets[number], np.float32(count - 2)
        for k in range(count):
            weight = (np.float32(1 + _TAPER / 2) - offset * inverse[k]) * np.float32(1 / _TAPER)
            # Exact zeros are mutes and dead traces, which must not dilute the mean.
            counts = (weight > 0) & (values[k] != 0) & (own[k] >= 1) & (own[k] < last)
            weight = min(weight, np.float32(1)) if counts else np.float32(0)
            sums[k] += weight * values[k]
            weights[k] += weight
