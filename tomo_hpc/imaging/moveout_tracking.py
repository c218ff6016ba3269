"""Following events across the offsets of one common-image gather (CIG).

A scan over ``ratio``, the migration velocity over the true one, finds each event's trend:
z(h)² = z0² + (ratio² − 1) h², with h the half offset. The depth at every offset is then measured by
its phase against the nearer offsets, so the result need be no parabola. Depths, periods and
``offsets``, which are 2h, count in depth samples. Traces are analytic.
"""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.interpolation import cut_out, value_at
from tomo_hpc.kernels.vectors import LANES, load, maximum, minimum, store
from tomo_hpc.kernels.vectors import gather as read_each
from tomo_hpc.lazy import ndimage
from tomo_hpc.processing.best_path import best_path
from tomo_hpc.processing.traces import MOST_OVERSAMPLING, oversampled

_STIFFNESS = 60.0  # periods: the cost of (change of ratio)² per period; an event is worth up to 1
_LARGEST_JUMP = 0.25  # periods from one offset to the next; more could be the next cycle
_MISSES = 2  # bad offsets in a row end an event
_LEAST_FOLD = 3
_PULL_TO_ONE = 0.5  # the cost of (ratio − 1)² per period, which steers the path between events
_PATH_REACH = 3  # trial ratios from one sample to the next
_HALF_WAVELET = 0.75  # periods to each side of an event
_TAPER_END = 1.3  # radians, of the cos² taper over that wavelet
_LOWEST_FREQUENCY = 0.02  # radians per sample, in turning a phase into a delay
_PILOT_TRACES = 3  # the nearest offsets, which make the first pilot
_PILOT_MEMORY = 0.8  # its share that is kept from one offset to the next
_REFINEMENTS = 3
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


def trend(z0: np.ndarray | float, ratio: np.ndarray | float, offsets: np.ndarray) -> np.ndarray:
    """Depth against offset under a migration velocity that is ``ratio`` times the true one."""
    return np.sqrt(np.maximum(np.square(z0) + (np.square(ratio) - 1) * offsets**2 / 4, 0))


def ratio_panel(
    gather: np.ndarray, offsets: np.ndarray, ratios: np.ndarray, period: float
) -> np.ndarray:
    """Semblance [ratio, z] of ``gather[class, z]``, above what its fold would give for noise."""
    count, real = gather.shape[1], gather.real
    # The fold is judged at zero residual, so that no ratio gains by muting traces.
    live = np.pad(real != 0, ((0, 0), (0, -count % LANES))).astype(np.float32)
    fine = oversampled(real / (np.abs(real).max() + 1e-30), MOST_OVERSAMPLING, 1)
    squares = np.outer(ratios**2 - 1, offsets**2 / 4).astype(np.float32)
    stack, energy = _scan(fine, live, squares)[..., :count]
    fold = live.sum(axis=0)[:count]
    power, energy = (
        ndimage.gaussian_filter1d(a, period / 2, axis=1) for a in (stack**2, energy * fold)
    )
    semblance = power / (energy + 1e-6 * energy.max() + 1e-30)
    return np.where(
        fold >= _LEAST_FOLD, np.maximum(semblance * fold - 1, 0) / np.maximum(fold - 1, 1), 0
    )


def ratio_path(panel: np.ndarray, ratios: np.ndarray, period: float) -> np.ndarray:
    """The row of the smoothest strong path down a panel. A multiple lies off it."""
    cost = _STIFFNESS * period * (ratios[1] - ratios[0]) ** 2
    score = (panel - _PULL_TO_ONE * (ratios[:, None] - 1) ** 2) / period
    return best_path(score, cost, cost, _PATH_REACH)


@kernel
def _scan(fine: np.ndarray, live: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The stack and the energy [2, ratio, z] of oversampled traces, which end in a zero.

    ``squares`` [ratio, trace] is what each adds to z², and ``live`` [trace, z] is 1 or 0.
    """
    sums, last = np.empty((2, len(squares), live.shape[1]), np.float32), fine.shape[1] - 1
    for row in range(len(squares)):
        for first in range(0, live.shape[1], LANES):
            z = load(_LANE_NUMBERS, 0) + first
            stack = energy = z * 0
            for trace in range(len(fine)):
                depth = np.sqrt(maximum(z * z + squares[row, trace], 0))
                nearest = minimum(depth * MOST_OVERSAMPLING + 0.5, last)
                value = read_each(fine, trace * (last + 1), nearest)
                value = value * load(live, trace * live.shape[1] + first)
                stack, energy = stack + value, energy + value * value
            store(sums, row * live.shape[1] + first, stack)
            store(sums, (len(squares) + row) * live.shape[1] + first, energy)
    return sums


@kernel
def slant_stack(window: np.ndarray, centre: tuple[int, int], dips: np.ndarray) -> np.ndarray:
    """The gather [class, z] at the centre of ``window[x, y, class, z]``, summed along ``dips[z]``."""
    result = np.zeros(window.shape[2:], np.complex64)
    for i in range(window.shape[0]):
        for j in range(window.shape[1]):
            for trace in range(len(result)):
                samples = window[i, j, trace]
                for k in range(len(dips)):
                    shift = dips[k, 0] * (i - centre[0]) + dips[k, 1] * (j - centre[1])
                    result[trace, k] += value_at(samples, k + shift)
    return result


@inlined
def _compare(cut: np.ndarray, pilot: np.ndarray, taper: np.ndarray) -> tuple[float, float]:
    """How many samples ``cut`` is later than the pilot, and their correlation once that is undone."""
    match, turn, own, other = 0j, 0j, 1e-30, 1e-30
    for k in range(1, len(cut)):
        match += taper[k] * cut[k] * pilot[k].conjugate()
        turn += taper[k] * cut[k] * cut[k - 1].conjugate()
        own += taper[k] * (cut[k].real ** 2 + cut[k].imag ** 2)
        other += taper[k] * (pilot[k].real ** 2 + pilot[k].imag ** 2)
    frequency = max(np.arctan2(turn.imag, turn.real), _LOWEST_FREQUENCY)
    return -np.arctan2(match.imag, match.real) / frequency, abs(match) / np.sqrt(own * other)


@kernel
def track(
    gather: np.ndarray, live: np.ndarray, expected: np.ndarray, period: float, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """One event's depth and correlation [sector, offset]; a correlation of 0 marks where it is lost.

    ``gather`` and the mask ``live`` are [sector, offset, z]. ``expected`` (offset,) is the event's
    trend, and ``least`` the lowest correlation to accept.
    """
    half, (sectors, offsets, count) = max(2, round(_HALF_WAVELET * period)), gather.shape
    taper = np.cos(np.linspace(-_TAPER_END, _TAPER_END, 2 * half + 1)) ** 2
    cut, first_pilot = np.zeros((2, 2 * half + 1), np.complex64)
    depths, quality = np.zeros((sectors, offsets)), np.zeros((sectors, offsets))
    usable = np.empty((sectors, offsets), np.bool_)
    for sector in range(sectors):
        for trace in range(offsets):
            top = min(max(round(expected[trace] - half), 0), count - 1)
            usable[sector, trace] = live[sector, trace, top]
    # All sectors share one pilot. Each on its own could settle on another point of the wavelet.
    _nearest_sum(gather, usable, expected - half, cut, first_pilot)
    # The event is the envelope's peak: any other point of a wavelet moves as it stretches.
    envelope = np.abs(first_pilot)
    peak = 1 + np.argmax(envelope[1:-1])
    bend = max(2 * envelope[peak] - envelope[peak - 1] - envelope[peak + 1], 1e-30)
    nudge = (envelope[peak + 1] - envelope[peak - 1]) / (2 * bend)
    first_drift = peak - half + max(min(nudge, 0.5), -0.5)
    _nearest_sum(gather, usable, expected + (first_drift - half), cut, first_pilot)
    for sector in range(sectors):
        pilot, drift, misses, found = first_pilot.copy(), first_drift, 0, 0
        for trace in np.flatnonzero(usable[sector]):
            depth, correlation = expected[trace] + drift, 0.0
            for _ in range(_REFINEMENTS):
                cut_out(gather[sector, trace], depth - half, cut)
                delay, correlation = _compare(cut, pilot, taper)
                depth += max(min(delay, period / 3), -period / 3)
            if correlation < least or abs(depth - expected[trace] - drift) > _LARGEST_JUMP * period:
                misses += 1
                if misses == _MISSES and found:
                    break
                continue
            depths[sector, trace], quality[sector, trace] = depth, correlation
            drift, misses, found = depth - expected[trace], 0, found + 1
            # The pilot follows the wavelet as it stretches with offset.
            cut_out(gather[sector, trace], depth - half, cut)
            for k in range(len(pilot)):
                pilot[k] = _PILOT_MEMORY * pilot[k] + cut[k]
    return depths, quality


@inlined
def _nearest_sum(
    gather: np.ndarray, usable: np.ndarray, tops: np.ndarray, cut: np.ndarray, total: np.ndarray
) -> None:
    """The mean over sectors of the sum of their nearest traces, cut out from ``tops`` (offset,)."""
    for k in range(len(total)):
        total[k] = 0
    for sector in range(len(gather)):
        taken = 0
        for trace in range(len(tops)):
            if usable[sector, trace] and taken < _PILOT_TRACES:
                cut_out(gather[sector, trace], tops[trace], cut)
                taken += 1
                for k in range(len(total)):
                    total[k] += cut[k] / len(gather)
