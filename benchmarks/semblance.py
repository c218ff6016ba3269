"""Semblance tomography of shot gathers, with Γ kept at γ = 1 and with the paper's Γ.

    .venv/bin/python -m benchmarks.semblance

The paper keeps the rays, so Θ T, but takes Γ at the γ and z0 reached so far. In small steps that
follows the curve that best fits the depths Θ T δm, so that fit stands for it here.
"""

import contextlib
import io
import json
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from tests.methods.test_semblance import sideways_errors
from tomo_hpc.kernels import kernel
from tomo_hpc.methods.semblance import inner_loop
from tomo_hpc.methods.semblance.moveout import curve, specular
from tomo_hpc.methods.semblance.operator import _PAIRS, curve_rows, depth_rows
from tomo_hpc.methods.semblance.space import SemblanceSpace
from tomo_hpc.rays.sensitivity import RaySums

TOPS = (2200, 1980, 2420)  # m/s at z = 0 in the starts: right in the middle, and 10% to each side
_FITS = 4  # Gauss-Newton steps
_LARGEST = 0.5  # of ln γ, far beyond the scan


@kernel
def _fit(shifts, weights, z0, dips, vectors, by_shot):
    """For depth ``shifts`` [point, pair]: the best ln γ and Δz0, and Γ [point, 2, pair] there."""
    curves, gamma = np.zeros((len(shifts), 2)), np.zeros((len(shifts), 2, _PAIRS))
    a, b, left = np.empty(_PAIRS), np.empty(_PAIRS), np.empty(_PAIRS)
    for point in range(len(shifts)):
        w = weights[point]
        for _ in range(_FITS if w.any() else 0):
            ratio = np.exp(curves[point, 0])
            for pair in range(_PAIRS):
                row = point * _PAIRS + pair
                trace = specular(z0[row], dips[row], vectors[row], by_shot)
                z = z0[row] + curves[point, 1]
                depth = curve(z, ratio, dips[row], trace)
                a[pair] = (curve(z, ratio * np.exp(1e-5), dips[row], trace) - depth) / 1e-5
                b[pair] = (curve(z + 0.01, ratio, dips[row], trace) - depth) / 0.01
                left[pair] = z0[row] + shifts[point, pair] - depth
            aa, ab, bb = (w * a * a).sum(), (w * a * b).sum(), (w * b * b).sum()
            if not aa * bb - ab * ab > 1e-9:
                break
            for pair in range(_PAIRS):  # equations B.3 and B.4
                scale = w[pair] / (aa * bb - ab * ab)
                gamma[point, 0, pair] = scale * (bb * a[pair] - ab * b[pair])
                gamma[point, 1, pair] = scale * (aa * b[pair] - ab * a[pair])
                curves[point, 0] += gamma[point, 0, pair] * left[pair]
                curves[point, 1] += gamma[point, 1, pair] * left[pair]
            curves[point, 0] = min(max(curves[point, 0], -_LARGEST), _LARGEST)
    return curves, gamma


@contextlib.contextmanager
def relinearised():
    """The inner loop's matrix becomes Θ T, and Γ moves into its objective."""
    at, pairs = SemblanceSpace.at, []

    def rows(medium, space):
        own, fitted = depth_rows(medium, space), curve_rows(medium, space)[1]
        each = np.arange(len(own.point)).repeat(np.rint(own.share * _PAIRS).astype(int))
        weights = 1.0 * own.kept[each].reshape(-1, _PAIRS) * fitted[:, None]
        pairs[:] = weights, own.z0[each], own.dips[each], own.vectors[each]
        return RaySums(own.sums.rays, own.sums.factors[each]), fitted

    def at_depths(space, product):
        if len(product) == len(space):  # curves, from outside the inner loop
            return at(space, product)
        curves, gamma = _fit(product.reshape(-1, _PAIRS), *pairs, space.traces.by_shot)
        found = at(space, curves)
        return np.column_stack([found[:, 0], np.einsum("ni,nij->nj", found[:, 1:], gamma)])

    with (
        mock.patch.object(inner_loop, "curve_rows", rows),
        mock.patch.object(SemblanceSpace, "at", at_depths),
    ):
        yield


def score(top):
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()):
        before, after = sideways_errors(Path(scratch), top)
        [step] = json.loads(Path(scratch, "out/summary.json").read_text())["steps"]
    first, last = (step["iterations"][k]["semblance"] for k in (1, -1))
    return before, f"{after:.2%}; {first:.3f}, {last:.3f}"


if __name__ == "__main__":
    print("The rms error; the semblance after the first and the last iteration.")
    print("| Start | Γ at γ = 1 | Γ linearised anew |")
    for top in TOPS:
        before, kept = score(top)
        print(f"| {top} m/s, {before:.1%} | {kept} |", end=" ", flush=True)
        with relinearised():
            print(score(top)[1], "|", flush=True)
