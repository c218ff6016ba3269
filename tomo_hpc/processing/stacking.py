"""Normal moveout and the common-midpoint (CMP) stack."""

from collections.abc import Iterator

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.floating_datum import FloatingDatum, at_stations
from tomo_hpc.data.grid import azimuth_of, direction
from tomo_hpc.data.moveout import ellipse_factor, longest_offset, reflection_time
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tables import batches
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.kernels import kernel
from tomo_hpc.kernels.interpolation import value_at

_TRACES_PER_BATCH = 512
_TAPER = 0.1  # of the longest offset
_USUAL_STRETCH = 0.3


def stack_planes(
    gathers: Gathers,
    velocity: StackingVelocity,
    floating: FloatingDatum | None,
    stretch: float | None,
) -> Iterator[tuple[int, np.ndarray]]:
    """This rank's x numbers, each with its stacked traces [y, sample].

    Times count from the ``floating`` datum. With no ``stretch``,
    the offsets are those that the velocities were analysed on.
    """
    survey, grid = gathers.survey, gathers.grid
    t0, points = grid.z.values.astype(np.float32), grid.surface_points()
    positions = grid.frame.to_map(points)
    own = range(grid.x.count)[parallel.balanced_share(survey.fold.sum(axis=1) + 1)]
    for index in log.progress(own, "stacking"):
        fields = velocity.at(positions[index][:, None], t0)
        reach = fields.get("max_offset")
        if reach is None or stretch:
            reach = longest_offset(t0, fields["vnmo"], stretch or _USUAL_STRETCH)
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
            weight = np.clip((1 + _TAPER / 2 - offset / (reach[cells] + 1e-3)) / _TAPER, 0, 1)
            samples = ((times - grid.z.start) / grid.z.step).astype(np.float32)
            _add(gathers.read(batch), samples, weight.astype(np.float32), cells, total, fold)
        yield index, (total / np.maximum(fold, 1)).astype(np.float32)


@kernel
def _add(
    traces: np.ndarray,
    samples: np.ndarray,
    weight: np.ndarray,
    cells: np.ndarray,
    total: np.ndarray,
    fold: np.ndarray,
) -> None:
    for trace in range(len(traces)):
        for k in range(samples.shape[1]):
            if weight[trace, k] > 0:
                value = value_at(traces[trace], samples[trace, k])
                # Exact zeros are mutes and dead traces, which must not dilute the mean.
                if value != 0:
                    total[cells[trace], k] += weight[trace, k] * value
                    fold[cells[trace], k] += weight[trace, k]
