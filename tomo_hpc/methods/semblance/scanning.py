"""Semblance over position, depth, dip and γ, computed once for each migration."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.errors import InputError
from tomo_hpc.imaging.gathers import covered
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.interpolation import add_from
from tomo_hpc.methods.semblance.dip_spectrum import strongest_dips
from tomo_hpc.methods.semblance.moveout import curve, specular
from tomo_hpc.methods.semblance.space import SHIFTS, SemblanceSpace, Traces
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.processing.windows import Window, window_grid, windows

_RATIO_STEP = 0.005
_TAPER = np.array([0.4, 0.85, 1.0, 0.85, 0.4])  # a quarter of a period apart, as the z0 are
_FEWEST_TRACES = 4
_QUIET = 0.1  # of the energy all around: what is far weaker gets no high semblance
_COPIES = 4  # the ascent blurs one, and a line search scans another


class Scanner:
    """Scans gathers of one layout. ``wavelength`` is their dominant one, in metres."""

    def __init__(
        self, gathers: ImageGathers, options: SemblanceTomographyOptions, wavelength: float
    ) -> None:
        grid = self._grid = gathers.grid
        self._period = wavelength / grid.z.step
        self._levels = np.arange(
            self._period, grid.z.count - self._period, self._period / 2
        ).astype(int)
        count = round(np.log1p(options.max_error) / _RATIO_STEP)
        self._ratios = np.exp(_RATIO_STEP * np.arange(-count, count + 1))
        self._traces = Traces(grid.frame, gathers.vectors(), gathers.by_shot)
        self._covered = covered(gathers, np.sqrt(wavelength * grid.z.end / 4))
        self._steps = np.array([grid.x.step, grid.y.step])

        aperture = options.aperture or max(round(1.5 * wavelength, -1), 4 * grid.x.step)
        spacing = options.spacing or (100.0 if grid.is_line else 200.0)
        while (size := self._mebibytes(spacing, aperture, options.dips)) > options.memory:
            if options.spacing or spacing > grid.x.length:
                raise InputError(
                    f"`semblance-tomography` needs {size:.3g} MiB for its semblance, but `memory` "
                    f"is {options.memory:g}. Raise it, or widen `spacing`."
                )
            spacing += grid.x.step
        self.options = options.model_copy(update={"spacing": spacing, "aperture": aperture})
        self.mebibytes, self._sizes = size, (spacing, aperture)
        steepest, count = np.tan(np.radians(options.max_dip)), 12 if grid.is_line else 7
        self._slopes = tuple(
            np.linspace(-steepest, steepest, 2 * count + 1) * a.step / grid.z.step
            if a.count > 2
            else np.zeros(1)
            for a in grid.axes[:2]
        )

    def _mebibytes(self, spacing: float, aperture: float, dips: int) -> float:
        columns = np.prod(window_grid(self._grid, spacing, aperture).shape[:2])
        each = 4 * (_COPIES * SHIFTS * len(self._ratios) + len(self._traces.vectors)) + 48
        return float(columns * len(self._levels) * dips * each / 2**20)

    def scan(self, gathers: ImageGathers) -> SemblanceSpace:
        """This rank's share."""
        semblance = np.zeros((0, SHIFTS, len(self._ratios)), "f4")
        energy = np.zeros((0, len(self._traces.vectors)), "f4")
        steps = self._period * self._grid.z.step / 4, _RATIO_STEP, self._traces
        parts = [
            SemblanceSpace(
                np.zeros((0, 3)), np.zeros((0, 2)), np.zeros(0), semblance, energy, *steps
            )
        ]
        for window in windows(gathers, *self._sizes, "scanning"):
            position, dip, weight, semblance, energy = self._scan(window)
            parts.append(SemblanceSpace(position, dip, weight, semblance, energy, *steps))
        return concatenate(parts)

    def _scan(self, window: Window) -> tuple[np.ndarray, ...]:
        grid, options, centre = self._grid, self.options, window.centre
        traces = np.ascontiguousarray(
            window.traces.reshape(*window.traces.shape[:2], -1, grid.z.count)
        )
        levels, slopes, weight = strongest_dips(
            traces.sum(axis=2),
            centre,
            (self._slopes[0], self._slopes[1]),
            self._levels,
            self._period,
            options.dips,
        )
        dips = slopes * grid.z.step / self._steps
        power = np.abs(traces[centre]) ** 2
        alive = np.abs(traces[centre].real) > 1e-6 * np.sqrt(power.max())
        level = uniform_filter1d(
            power.sum(axis=0) / np.maximum(alive.sum(axis=0), 1), 8 * round(self._period)
        )
        # The data of a dipping event were recorded down its dip.
        recorded = np.rint(window.index + grid.z.step * levels[:, None] * dips / self._steps)
        i, j = recorded.clip(0, np.array(grid.shape[:2]) - 1).astype(int).T
        usable = (
            self._covered[i, j].reshape(len(levels), len(alive))
            & (alive[:, levels] | alive[:, levels + 1]).T
        )
        geometry = (
            self._traces.vectors / grid.z.step,
            self._traces.by_shot,
            2 * np.tan(np.radians(options.max_angle)),
        )
        semblance, energy = _scan_points(
            traces,
            centre,
            levels,
            slopes,
            dips,
            usable,
            *geometry,
            self._ratios,
            self._period,
            _QUIET * level * np.prod(traces.shape[:2]) ** 2,
        )
        plan = np.tile(grid.starts[:2] + self._steps * window.index, (len(levels), 1))
        columns = np.column_stack([plan, grid.z.values[levels]]), dips, weight, semblance, energy
        return tuple(column[energy.any(axis=1)] for column in columns)


@inlined
def _between(trace: np.ndarray, position: float) -> complex:
    if not 0 <= position < len(trace) - 1:
        return trace[0] * 0
    index = int(position)
    return trace[index] + np.float32(position - index) * (trace[index + 1] - trace[index])


@inlined
def _slant_stack(
    traces: np.ndarray, centre: tuple[int, int], slope: np.ndarray, first: int, result: np.ndarray
) -> None:
    """Fill ``result`` with the sum of ``traces[x, y, z]`` along a dip, from a sample on."""
    result[:] = 0
    for i in range(traces.shape[0]):
        for j in range(traces.shape[1]):
            add_from(
                result,
                traces[i, j],
                first + slope[0] * (i - centre[0]) + slope[1] * (j - centre[1]),
            )


@kernel
def _scan_points(
    traces: np.ndarray,
    centre: tuple[int, int],
    levels: np.ndarray,
    slopes: np.ndarray,
    dips: np.ndarray,
    usable: np.ndarray,
    vectors: np.ndarray,
    by_shot: bool,
    widest: float,
    ratios: np.ndarray,
    period: float,
    quiet: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Semblance above what noise would give, and the traces' energies. Lengths are in depth samples."""
    semblance = np.zeros((len(levels), SHIFTS, len(ratios)), np.float32)
    energies = np.zeros((len(levels), len(vectors)), np.float32)
    taps = SHIFTS + len(_TAPER) - 1
    stack, power = np.empty((len(ratios), taps), np.complex64), np.empty((len(ratios), taps))
    depths, buffer = np.empty(len(ratios)), np.empty(traces.shape[3], np.complex64)
    for point in range(len(levels)):
        z0, dip, fold = float(levels[point]), dips[point], 0
        stack[:], power[:] = 0, 0
        for number in range(len(vectors)):
            trace = specular(z0, dip, vectors[number], by_shot)
            if not usable[point, number] or 2 * trace[2] > widest * z0:
                continue
            for row in range(len(ratios)):
                depths[row] = curve(z0, ratios[row], dip, trace)
            first = max(int(depths.min() - period), 0)
            cut = buffer[: min(int(depths.max() + period) + 2, len(buffer)) - first]
            _slant_stack(traces[:, :, number], centre, slopes[point], first, cut)
            for row in range(len(ratios)):
                for tap in range(taps):
                    value = _between(cut, depths[row] + (tap - taps // 2) * period / 4 - first)
                    stack[row, tap] += value
                    power[row, tap] += value.real**2 + value.imag**2
                    energies[point, number] += value.real**2 + value.imag**2
            fold += 1
        if fold < _FEWEST_TRACES:
            energies[point] = 0
            continue
        for shift in range(SHIFTS):
            for row in range(len(ratios)):
                coherent, total = 0.0, 1e-30
                for tap in range(len(_TAPER)):
                    value, own = stack[row, shift + tap], power[row, shift + tap]
                    coherent += _TAPER[tap] * (value.real**2 + value.imag**2 - own)
                    total += _TAPER[tap] * (own + fold * quiet[levels[point]])
                semblance[point, shift, row] = coherent / ((fold - 1) * total)
    return semblance, energies
