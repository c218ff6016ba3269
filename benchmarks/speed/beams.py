"""Beamforming on one core, against a plain compiled search of all five parameters.

The search is written here and does more work, so the row shows what the method saves. It is no peer.
It gets the coarsest grid of curvatures whose beams gain within half a decibel of ours.
"""

from itertools import product

import numba
import numpy as np

from benchmarks.speed.timing import note, side_by_side, speed_row
from tomo_hpc.processing.beamforming.beams import estimate_surfaces, spread_beams, terms_at
from tomo_hpc.processing.local_events import analytic
from tomo_hpc.synthetic.shots import ricker

SAMPLES, HOP, SIDE = 1000, 10, 11
STEEPEST, MOST_CURVED = 1.5 * HOP, 0.6 * HOP
PLACES = np.array(list(product(np.linspace(-1, 1, SIDE), repeat=2)))
TERMS, WINDOWS = terms_at(PLACES), SAMPLES // HOP + 2


@numba.njit(fastmath=True)
def best_trials(traces, shifts):
    """For each window, the row of shifts that stacks to the most power."""
    best, powers = np.zeros(WINDOWS, np.int64), np.zeros(WINDOWS, np.float32)
    stack = np.zeros((WINDOWS + 1) * HOP, np.float32)
    for trial in range(len(shifts)):
        stack[:] = 0
        for trace in range(len(traces)):
            shift = shifts[trial, trace]
            into, out_of = stack[HOP + max(-shift, 0) :], traces[trace, max(shift, 0) :]
            for sample in range(SAMPLES - abs(shift)):
                into[sample] += out_of[sample]
        for window in range(WINDOWS):
            power = np.float32(0)
            for value in stack[window * HOP : (window + 2) * HOP]:
                power += value * value
            if power > powers[window]:
                best[window], powers[window] = trial, power
    return best


def searched(traces, curvatures):
    dips = np.arange(-STEEPEST, STEEPEST + 1, HOP / 4)
    bends = np.linspace(-MOST_CURVED, MOST_CURVED, curvatures)
    trials = np.array(list(product(dips, dips, bends, bends, bends)))
    shifts = np.rint(trials @ TERMS.T).astype(np.int64)
    return lambda: trials[best_trials(traces, shifts)]


def ours(traces):
    bounds = np.tile([-STEEPEST, STEEPEST], (WINDOWS, 2, 1))
    return estimate_surfaces(analytic(traces), PLACES, np.arange(SIDE**2) % SIDE, bounds, HOP)


def gain(traces, signal, surfaces):
    """In decibels, over the traces that this node has most say in."""
    output = np.zeros((2, *traces.shape), np.float32)
    targets = np.flatnonzero(np.abs(PLACES).max(axis=1) < 0.7)
    spread_beams(
        traces, TERMS, surfaces, HOP, output, targets, TERMS[targets], np.ones(len(targets))
    )
    found = output[0] / np.maximum(output[1], 0.2)
    before, after = (np.sum((each - signal)[targets] ** 2) for each in (traces, found))
    return 10 * np.log10(before / after)


def main():
    random, samples = np.random.default_rng(0), np.arange(SAMPLES)
    limits = 0.9 * np.array([STEEPEST] * 2 + [MOST_CURVED] * 3)
    arrivals = (t + TERMS @ random.uniform(-limits, limits) for t in range(80, SAMPLES - 60, 60))
    signal = sum(ricker(samples - times[:, None], 1 / HOP) for times in arrivals)
    band = np.abs(np.fft.rfft(ricker(samples - SAMPLES / 2, 1 / HOP)))
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=signal.shape)) * band)
    traces = (signal + noise * signal.std() / noise.std() * 10 ** (10 / 20)).astype(np.float32)
    wanted = gain(traces, signal, ours(traces))
    for curvatures in (3, 5, 7, 9):
        search = searched(traces, curvatures)
        if (reached := gain(traces, signal, search())) >= wanted - 0.5:
            break
    note(
        f"gains: ours {wanted:.1f} dB, and the search {reached:.1f} dB with {curvatures}³ curvatures"
    )
    seconds, _ = side_by_side({"ours": lambda: ours(traces), "search": search})
    against = "no peer: our own exhaustive search of five parameters, which does more work"
    speed_row("beamforming, one node", against, *seconds.values(), 10)


if __name__ == "__main__":
    main()
