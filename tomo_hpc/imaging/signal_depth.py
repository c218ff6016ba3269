"""How deep the reflections go. Records are often far longer, and a migration's work grows with
the cube of its depth.

Supergathers from all over the survey are each stacked twice, from alternate traces. Where there
is signal the two stacks agree. Multiples and coherent noise agree too, which errs on the deep side.
"""

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.volumes import Model, sample

_LOCATIONS = 96
_MOST_TRACES = 96  # in a supergather
_OFFSET_RANGES = 3  # stacked apart, so that a wrong velocity cancels little
_WINDOW = 4.0  # periods, half of which are left as a margin below the last reflection
_SIGNIFICANT = 4.0  # standard deviations of the agreement that noise alone would have
_QUIET = 1e-6  # of a stack's greatest power; what is weaker is rounding
_FADED = 0.2  # of the best agreement; the tails of diffractions from above stay under it
_CLEAR = 0.8  # so good an agreement is a reflector,
_CLEAR_SHARE = 0.03  # if this share of the stacks has it


def deepest_signal(gathers: Gathers, model: Model, period: float) -> float:
    """The z (m) below which the data show nothing; infinite if they show nothing anywhere.

    ``period`` is the dominant one, in seconds.
    """
    survey, rock = gathers.survey, model.continued_into_air()
    # Finer than the window, and as deep as the record, whatever the model's own samples are.
    top = float(survey.stations.position[:, 2].min())
    bottom = top + float(rock.vp.max()) * survey.grid.z.end / 2
    z = Axis.spanning(top, bottom, float(rock.vp.min()) * period / 2)
    chosen = survey.sample[np.linspace(0, len(survey.sample) - 1, _LOCATIONS).astype(int)]
    points = survey.midpoints(chosen)
    cells = np.column_stack([axis.nearest(at) for axis, at in zip(survey.grid.axes, points.T)])
    found = [
        _agreement(gathers, rock, z, cell, period) for cell in np.unique(cells // 3, axis=0) * 3
    ]
    agreement = np.concatenate([np.zeros((0, z.count)), *found])
    # Its scatter from one stack to the next says what chance could do.
    significant = agreement.sum(axis=0) > _SIGNIFICANT * np.sqrt((agreement**2).sum(axis=0))
    if not significant.any():
        return np.inf
    mean = agreement.mean(axis=0)
    widespread = significant & (mean >= _FADED * mean[significant].max())
    local = (agreement > _CLEAR).mean(axis=0) >= _CLEAR_SHARE
    return float(z.values[widespread | local][-1] + z.step)


def _agreement(
    gathers: Gathers, model: Model, z: Axis, cell: np.ndarray, period: float
) -> np.ndarray:
    """The correlation [offset range, z] of the two stacks of 3 × 3 bins from a ``cell`` on."""
    survey, time = gathers.survey, gathers.grid.z
    traces = survey.traces_in(*(slice(first, first + 3) for first in cell))
    traces = traces[np.argsort(survey.offsets(traces), kind="stable")]
    if len(traces) < 2 * _OFFSET_RANGES:
        return np.zeros((0, z.count))
    traces = traces[np.linspace(0, len(traces) - 1, min(len(traces), _MOST_TRACES)).astype(int)]
    point = survey.grid.frame.to_map(survey.midpoints(traces).mean(axis=0))
    velocity = sample(model.grid, model.vp, model.grid.frame.to_local(point), z.values)
    depths = (survey.sources(traces) + survey.receivers(traces))[:, 2] / 2
    spent = 2 * z.step / velocity * (z.values > depths.mean())
    times = np.cumsum(spent) + 1e-9
    squared = np.interp(time.values, times, np.cumsum(spent * velocity**2) / times + 1)
    delays = 2 * (depths.mean() - depths) / np.interp(depths.mean(), z.values, velocity)
    t0 = time.values + delays[:, None]
    arrivals = np.sqrt(t0**2 + survey.offsets(traces)[:, None] ** 2 / squared)
    arrivals += gathers.statics(traces)[:, None]
    flat = np.array(
        [
            np.interp(at, time.values, trace, 0, 0)
            for at, trace in zip(arrivals, gathers.read(traces))
        ]
    )
    rows, window = [], max(round(_WINDOW * period / time.step), 1)
    for part in np.array_split(flat, _OFFSET_RANGES):
        even, odd = part[::2].sum(axis=0), part[1::2].sum(axis=0)
        common, power = (
            np.convolve(a, np.ones(window))[(window - 1) // 2 :][: len(a)]
            for a in (2 * even * odd, even**2 + odd**2)
        )
        correlation = np.where(power > _QUIET * power.max(), common / (np.abs(power) + 1e-300), 0)
        rows.append(np.interp(times, time.values, correlation, right=0) * (spent > 0))
    return np.array(rows)
