"""How much of what gathers hold is reflections."""

import numpy as np

from tomo_hpc.data.grid import Axis
from tomo_hpc.data.moveout import longest_offset
from tomo_hpc.data.survey import Gathers
from tomo_hpc.processing.floating_datum import floating_datum
from tomo_hpc.processing.velocity.semblance import Supergather, scan

TOO_WEAK_FOR_BEAMS = 1.0
"""The share times the fold, below which beams follow the noise and make events of it."""

_LOCATIONS, _SUPERGATHER = 12, 120  # traces
_TRIALS = np.exp(np.arange(-0.9, 0.9, 0.012))  # times the velocity of a typical earth
_STRETCH = 0.4
_BEST_TIMES = 0.9  # the quantile of the semblance over time that stands for the reflections
_CHANCE = 3.0  # fold × semblance, that noise reaches at its best velocity


def signal_share(gathers: Gathers, period: float) -> float:
    """The reflections' share of a trace's energy where they are, for a dominant ``period`` (s).

    It is the semblance of some supergathers at their best velocities, above what noise would give.
    """
    survey, bins, floating = gathers.survey, gathers.grid, floating_datum(gathers)
    times = Axis.spanning(0.0, bins.z.end, period / 4)
    typical = 2000 + 400 * times.values
    reach = longest_offset(times.values, typical, _STRETCH)
    cells = _SUPERGATHER / survey.typical_fold
    half = int((cells if bins.is_line else np.sqrt(cells)) / 2)
    shares = []
    places = (np.arange(_LOCATIONS) + 0.5) / _LOCATIONS * len(survey.sample)
    for point in survey.midpoints(survey.sample[places.astype(int)]):
        centre = (int(axis.nearest(at)) for axis, at in zip(bins.axes, point))
        traces = survey.traces_in(*(slice(max(k - half, 0), k + half + 1) for k in centre))
        gather = Supergather.read(gathers, traces, period, point, floating)
        panel = scan(gather, times, typical * _TRIALS[:, None], reach)
        full = panel.fold >= max(panel.fold.max() / 3, 1)
        excess = panel.semblance.max(axis=0)[full] - _CHANCE / panel.fold[full]
        shares.append(np.quantile(excess, _BEST_TIMES) if full.any() else 0.0)
    return max(float(np.median(shares)), 0.0)
