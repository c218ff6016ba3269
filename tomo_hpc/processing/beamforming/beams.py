"""Beams: sums of neighbouring traces along local second-order traveltime surfaces.

At a node, for each short time window, the delay of a trace at (u, v) from the node is

    A u + B v + C u v + D u² + E v².

Delays count in samples, and u and v in half-apertures. The dips are scanned for the greatest
semblance. All five are then refined by Gauss-Newton on each trace's phase against the beam, which
climbs the same semblance at a small part of the cost of a five-dimensional scan.
"""

import numpy as np

from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.interpolation import add_shifted, cubic_weights, cut_out
from tomo_hpc.kernels.vectors import LANES, lane_sum, load, store

_REFINEMENTS = 3
_REGULARISATION = 1e-3  # for each trace, on the diagonal of the normal equations
_SLOPES_PER_PERIOD = 4  # trial dips, for a delay of one period at the aperture's edge


def estimate_surfaces(
    traces: np.ndarray, coordinates: np.ndarray, rows: np.ndarray, bounds: np.ndarray, hop: int
) -> np.ndarray:
    """The parameters A to E [window, 5] for windows every ``hop`` samples, about one period.

    ``traces`` [trace, sample] are analytic, at the ``coordinates`` u and v (trace, 2). Traces of
    one of the ``rows``, numbered from zero, have about the same v.
    ``bounds[window, A or B, low or high]`` limits the dips.
    """
    step = hop / _SLOPES_PER_PERIOD
    dips = [
        step * np.arange(np.floor(limits.min() / step), np.ceil(limits.max() / step) + 1)
        if np.ptp(coordinates[:, axis]) > 0
        else np.zeros(1)
        for axis, limits in enumerate(bounds.transpose(1, 0, 2))
    ]
    row_v = np.bincount(rows, coordinates[:, 1]) / np.maximum(np.bincount(rows), 1)
    # Viewed as pairs of floats, complex traces go through the vectorised real loops.
    pairs = traces.view(np.float32)
    slack = bounds + np.array([-step, step]) / 2
    surfaces = _scan_dips(pairs, coordinates[:, 0].copy(), rows, row_v, *dips, slack, hop)
    _refine(pairs, terms_at(coordinates), surfaces, slack, hop)
    return surfaces


def terms_at(coordinates: np.ndarray) -> np.ndarray:
    """What multiplies A to E at each of the ``coordinates`` (n, 2), as (n, 5)."""
    u, v = coordinates.T
    return np.column_stack([u, v, u * v, u * u, v * v])


@kernel
def _scan_dips(
    pairs: np.ndarray,
    u: np.ndarray,
    rows: np.ndarray,
    v: np.ndarray,
    dips_u: np.ndarray,
    dips_v: np.ndarray,
    bounds: np.ndarray,
    hop: int,
) -> np.ndarray:
    """Each row is stacked once for each A, and the rows' stacks then for each B."""
    windows, length = len(bounds), pairs.shape[1]
    surfaces, best = np.zeros((windows, 5)), np.full(windows, -1.0)
    partial = np.zeros((len(v), length), np.float32)
    total = np.zeros(2 * hop * (windows + 1), np.float32)
    blocks = np.zeros(windows + 1, np.float32)
    for dip_u in dips_u:
        partial[:] = 0
        for trace in range(len(pairs)):
            add_shifted(partial[rows[trace]], pairs[trace], 2 * round(dip_u * u[trace]))
        for dip_v in dips_v:
            total[:] = 0
            for row in range(len(v)):
                add_shifted(
                    total[2 * hop : 2 * hop + length], partial[row], 2 * round(dip_v * v[row])
                )
            for block in range(windows + 1):
                power = np.float32(0)
                for value in total[2 * hop * block : 2 * hop * (block + 1)]:
                    power += value * value
                blocks[block] = power
            for window in range(windows):
                power, limits = blocks[window] + blocks[window + 1], bounds[window]
                allowed = (
                    limits[0, 0] <= dip_u <= limits[0, 1] and limits[1, 0] <= dip_v <= limits[1, 1]
                )
                if allowed and power > best[window]:
                    best[window], surfaces[window, 0], surfaces[window, 1] = power, dip_u, dip_v
    return surfaces


@inlined
def _delay(terms: np.ndarray, surface: np.ndarray) -> float:
    total = 0.0
    for k in range(5):
        total += terms[k] * surface[k]
    return total


@inlined
def _solve_in_place(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Gauss-Jordan elimination of a small positive definite system."""
    for pivot in range(len(vector)):
        for row in range(len(vector)):
            if row != pivot:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                vector[row] -= factor * vector[pivot]
                for column in range(len(vector)):
                    matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(len(vector)):
        vector[row] /= matrix[row, row]


@kernel
def _padded(pairs: np.ndarray, margin: int) -> np.ndarray:
    padded = np.zeros((len(pairs), pairs.shape[1] + 2 * margin), np.float32)
    for trace in range(len(pairs)):
        add_shifted(padded[trace, margin:-margin], pairs[trace], 0)
    return padded


@inlined
def _cut_pairs(
    padded: np.ndarray, length: int, first: float, cut: np.ndarray, beam: np.ndarray
) -> None:
    """Interpolate a complex trace of ``length`` floats from sample ``first`` on, and add it up."""
    index = int(np.floor(first))
    a, b, c, d = cubic_weights(first - index)
    start = (len(padded) - length) // 2 + 2 * index - 2
    start = max(min(start, len(padded) - len(cut) - 6), 0)  # into the zeros of either margin
    for k in range(0, len(cut), LANES):
        at = start + k
        outer = a * load(padded, at) + d * load(padded, at + 6)
        values = outer + b * load(padded, at + 2) + c * load(padded, at + 4)
        store(cut, k, values)
        store(beam, k, load(beam, k) + values)


@kernel
def _refine(
    pairs: np.ndarray, terms: np.ndarray, surfaces: np.ndarray, bounds: np.ndarray, hop: int
) -> None:
    count, length = len(pairs), 2 * hop + 1
    width, padded = -(-2 * length // LANES) * LANES, _padded(pairs, 2 * length + LANES + 8)
    cut, beam = np.zeros((count, width), np.float32), np.zeros(width, np.float32)
    turned = np.zeros(width, np.float32)
    design = np.ones((count, 6))  # the last column takes up the delay that all traces share
    design[:, :5] = terms
    normal = np.zeros((6, 6))
    for trace in range(count):
        normal += design[trace].reshape(6, 1) * design[trace]
    for k in range(6):
        normal[k, k] += _REGULARISATION * count
    matrix, change = np.empty((6, 6)), np.empty(6)
    for window in range(len(surfaces)):
        surface = surfaces[window]
        for _ in range(_REFINEMENTS):
            beam[:] = 0
            for trace in range(count):
                first = (window - 1) * hop + _delay(terms[trace], surface)
                _cut_pairs(padded[trace], pairs.shape[1], first, cut[trace], beam)
            power = along = across = 0.0
            for k in range(2, 2 * length, 2):
                power += beam[k] ** 2 + beam[k + 1] ** 2
                along += beam[k] * beam[k - 2] + beam[k + 1] * beam[k - 1]
                across += beam[k + 1] * beam[k - 2] - beam[k] * beam[k - 1]
            if power == 0:
                break
            frequency = max(np.arctan2(across, along), 2.0 / hop)
            # A trace leads the beam by its product with the beam turned a quarter of a cycle.
            for k in range(0, 2 * length, 2):
                turned[k], turned[k + 1] = -beam[k + 1], beam[k]
            change[:], scale = 0, count / (power * frequency)
            for trace in range(count):
                products = load(cut, trace * width) * load(turned, 0)
                for k in range(LANES, width, LANES):
                    products = products + load(cut, trace * width + k) * load(turned, k)
                lead = lane_sum(products) * scale
                for k in range(6):
                    change[k] -= design[trace, k] * lead
            matrix[:] = normal
            _solve_in_place(matrix, change)
            for k in range(5):
                surface[k] += max(min(change[k], hop / 3), -hop / 3)
            for k in range(2):
                surface[k] = max(min(surface[k], bounds[window, k, 1]), bounds[window, k, 0])


@kernel
def spread_beams(
    traces: np.ndarray,
    terms: np.ndarray,
    surfaces: np.ndarray,
    hop: int,
    output: np.ndarray,
    targets: np.ndarray,
    target_terms: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Sum real ``traces`` along each surface, and carry that beam along it to the ``targets``.

    ``output[0]`` gathers the tapered beams, and ``output[1]`` the tapers to divide them by.
    """
    margin = 3  # of samples, for interpolating the beam
    length = 2 * (hop + margin) + 1
    rows = np.zeros((3, length), np.float32)
    cut, beam, fold = rows[0], rows[1], rows[2]
    shifted = np.zeros(2 * hop + 1, np.float32)
    for window in range(len(surfaces)):
        beam[:], fold[:] = 0, 0
        for trace in range(len(traces)):
            first = (window - 1) * hop - margin + _delay(terms[trace], surfaces[window])
            cut_out(traces[trace], first, cut)
            for k in range(length):
                beam[k] += cut[k]
                fold[k] += cut[k] != 0
        for k in range(length):
            beam[k] /= max(fold[k], len(traces) / 4)
        for target in range(len(targets)):
            delay = _delay(target_terms[target], surfaces[window])
            cut_out(beam, margin + np.ceil(delay) - delay, shifted)
            first = (window - 1) * hop + int(np.ceil(delay))
            for k in range(max(-first, 0), min(2 * hop + 1, output.shape[2] - first)):
                taper = shares[target] * max(1 - abs(k + np.ceil(delay) - delay - hop) / hop, 0)
                output[0, targets[target], first + k] += taper * shifted[k]
                output[1, targets[target], first + k] += taper
