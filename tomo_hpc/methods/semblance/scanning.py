"""The semblance S of Etgen's equation 21 over position, depth, dip and γ, for one migration."""

from typing import NamedTuple

import numpy as np

from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.errors import InputError
from tomo_hpc.imaging.classes import SHOT_REACH
from tomo_hpc.imaging.gathers import covered
from tomo_hpc.kernels import inlined, kernel
from tomo_hpc.kernels.interpolation import add_from
from tomo_hpc.lazy import ndimage
from tomo_hpc.methods.semblance.dip_spectrum import strongest_dips
from tomo_hpc.methods.semblance.moveout import HALF_OFFSET, curve, specular
from tomo_hpc.methods.semblance.space import SHIFTS, SemblanceSpace, Traces
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.processing.windows import Window, window_grid, windows

_RATIO_STEP = 0.005
_TAPER = np.array([0.4, 0.85, 1.0, 0.85, 0.4])  # a quarter of a period apart, as the z0 are
_FEWEST_TRACES = 4
_QUIET = 0.1  # of the energy all around: what is far weaker gets no high semblance
_COPIES = 4  # the ascent blurs one, and a line search scans another
_BYTES_PER_POINT = 48  # of its position, dip and weight
_LINE_SPACING, _AREA_SPACING = 100.0, 200.0  # m between scans
_APERTURE_WAVELENGTHS, _APERTURE_STEPS = 1.5, 4
_LINE_SLOPES, _AREA_SLOPES = 12, 7  # that are tried to each side of the horizontal
_DEAD = 1e-6  # of a gather's largest amplitude
_FEW_RECEIVERS = 0.05  # of the fullest sector's; a sector with fewer lies outside the spread
_SURROUNDINGS = 8  # periods, over which the energy all around is taken


class _Points(NamedTuple):
    """The image points of one gather, with all lengths in samples.

    Each lies at a ``sample``, and at a ``depth`` below the stations' mean level. ``slopes`` (n, 2)
    are per trace and ``dips`` (n, 2) per unit of length. ``vectors`` [point, trace, 2] are those of
    ``specular``, and only the ``usable`` [point, trace] count. ``quiet`` damps the semblance.
    """

    sample: np.ndarray
    depth: np.ndarray
    slopes: np.ndarray
    dips: np.ndarray
    vectors: np.ndarray
    usable: np.ndarray
    quiet: np.ndarray


def imaged_depth(gathers: ImageGathers) -> float:
    """How far (m) the image reaches below its stations, on average."""
    grid = gathers.grid
    return grid.z.end - float(gathers.station_levels.on(grid.thinned()).mean())


class Scanner:
    """Scans gathers of one layout. ``wavelength`` is their dominant one, in metres.

    ``spread`` (n, 2) holds vectors (m) from source to receiver of some traces, along the gathers'
    axes. Without it, every shot is taken to have receivers all around.
    """

    def __init__(
        self,
        gathers: ImageGathers,
        options: SemblanceTomographyOptions,
        wavelength: float,
        spread: np.ndarray | None = None,
    ) -> None:
        grid = self._grid = gathers.grid
        self._period = wavelength / grid.z.step
        self._samples = np.arange(
            self._period, grid.z.count - self._period, self._period / 2
        ).astype(int)
        count = round(np.log1p(options.max_error) / _RATIO_STEP)
        self._ratios = np.exp(_RATIO_STEP * np.arange(-count, count + 1))
        self._traces = Traces(
            grid.frame, gathers.vectors(), gathers.by_shot, gathers.station_levels
        )
        self._covered = covered(gathers, np.sqrt(wavelength * imaged_depth(gathers) / 4))
        # A shot that would need a longer offset than was recorded shows only the end of its data.
        self._longest = gathers.offsets[-1] / SHOT_REACH if gathers.by_shot else np.inf
        self._sectors = self._traces.vectors[:: len(gathers.offsets)]
        self._is_recorded = np.ones(len(self._sectors), bool)
        if gathers.by_shot and spread is not None:
            counts = np.bincount(self._sector_of(spread), minlength=len(self._sectors))
            self._is_recorded = counts >= _FEW_RECEIVERS * counts.max()
        self._steps = np.array([grid.x.step, grid.y.step])

        aperture = options.aperture or max(
            round(_APERTURE_WAVELENGTHS * wavelength, -1), _APERTURE_STEPS * grid.x.step
        )
        spacing = options.spacing or (_LINE_SPACING if grid.is_line else _AREA_SPACING)
        while (size := self._mebibytes(spacing, aperture, options.dips)) > options.memory:
            if options.spacing or spacing > grid.x.length:
                raise InputError(
                    f"`semblance-tomography` needs {size:.3g} MiB for its semblance, but `memory` "
                    f"is {options.memory:g}. Raise it, or widen `spacing`."
                )
            spacing += grid.x.step
        self.options = options.model_copy(update={"spacing": spacing, "aperture": aperture})
        self.mebibytes, self._sizes = size, (spacing, aperture)
        steepest = np.tan(np.radians(options.max_dip))
        count = _LINE_SLOPES if grid.is_line else _AREA_SLOPES
        self._slopes = tuple(
            np.linspace(-steepest, steepest, 2 * count + 1) * a.step / grid.z.step
            if a.count > 2
            else np.zeros(1)
            for a in grid.axes[:2]
        )

    def _sector_of(self, vectors: np.ndarray) -> np.ndarray:
        """The gathers' azimuth sector that each of some vectors (..., 2) points into."""
        return (vectors @ self._sectors.T).argmax(axis=-1)

    def _mebibytes(self, spacing: float, aperture: float, dips: int) -> float:
        columns = np.prod(window_grid(self._grid, spacing, aperture).shape[:2])
        each = (
            4 * (_COPIES * SHIFTS * len(self._ratios) + len(self._traces.vectors))
            + _BYTES_PER_POINT
        )
        return float(columns * len(self._samples) * dips * each / 2**20)

    def scan(self, gathers: ImageGathers) -> SemblanceSpace:
        """This rank's share."""
        parts = [self._scan(window) for window in windows(gathers, *self._sizes, "scanning")]
        return concatenate(
            [self._unscanned(np.zeros((0, 3)), np.zeros((0, 2)), np.zeros(0)), *parts]
        )

    def _unscanned(
        self, position: np.ndarray, dip: np.ndarray, weight: np.ndarray
    ) -> SemblanceSpace:
        return SemblanceSpace(
            position=position,
            dip=dip,
            weight=weight,
            semblance=np.zeros((len(weight), SHIFTS, len(self._ratios)), np.float32),
            energy=np.zeros((len(weight), len(self._traces.vectors)), np.float32),
            depth_step=self._period * self._grid.z.step / 4,
            ratio_step=_RATIO_STEP,
            traces=self._traces,
        )

    def _scan(self, window: Window) -> SemblanceSpace:
        grid, options = self._grid, self.options
        plan = grid.starts[:2] + self._steps * window.index
        lower_station = grid.z.fraction(self._traces.levels.at(plan).max())
        below = self._samples[self._samples >= int(lower_station + self._period)]
        if not len(below):
            return self._unscanned(np.zeros((0, 3)), np.zeros((0, 2)), np.zeros(0))
        traces = np.ascontiguousarray(
            window.traces.reshape(*window.traces.shape[:2], -1, grid.z.count)
        )
        samples, slopes, weight = strongest_dips(
            image=traces.sum(axis=2),
            centre=window.centre,
            slopes=(self._slopes[0], self._slopes[1]),
            samples=below,
            period=self._period,
            count=options.dips,
        )
        position = np.column_stack([np.tile(plan, (len(samples), 1)), grid.z.values[samples]])
        space = self._unscanned(position, slopes * grid.z.step / self._steps, weight)
        steepest = np.tan(np.radians(options.max_angle))
        _scan_points(
            traces,
            window.centre,
            self._points(window, traces[window.centre], space, samples, slopes),
            by_shot=self._traces.by_shot,
            widest=np.minimum(steepest * self._traces.depths(position), self._longest / 2)
            / grid.z.step,
            ratios=self._ratios,
            period=self._period,
            semblance=space.semblance,
            energies=space.energy,
        )
        return space[space.energy.any(axis=1)]

    def _points(
        self,
        window: Window,
        gather: np.ndarray,
        space: SemblanceSpace,
        samples: np.ndarray,
        slopes: np.ndarray,
    ) -> _Points:
        """``gather`` [trace, sample] is the one in the window's centre."""
        grid, traces = self._grid, self._traces
        depths = traces.depths(space.position)
        power = np.abs(gather) ** 2
        alive = np.abs(gather.real) > _DEAD * np.sqrt(power.max())
        around = ndimage.uniform_filter1d(
            power.sum(axis=0) / np.maximum(alive.sum(axis=0), 1),
            _SURROUNDINGS * round(self._period),
        )
        # The data of a dipping event were recorded down its dip.
        recorded = np.rint(window.index + depths[:, None] * space.dip / self._steps)
        i, j = recorded.clip(0, np.array(grid.shape[:2]) - 1).astype(int).T
        usable = self._covered[i, j].reshape(len(samples), len(alive))
        vectors = traces.on_mean_level(space.position, np.tile(traces.vectors, (len(space), 1, 1)))
        # A shot with no receiver where its specular ray comes up (the paper's figure 9) shows only
        # the smile of its spread's end. The reflector's normal comes up on the way to that place.
        heading = (depths[:, None] * space.dip)[:, None] - vectors
        is_near = np.linalg.norm(heading, axis=-1) < self._period * grid.z.step  # a wavelength
        usable &= self._is_recorded[self._sector_of(heading)] | is_near
        return _Points(
            sample=samples.astype(float),
            depth=depths / grid.z.step,
            slopes=slopes,
            dips=space.dip,
            vectors=np.ascontiguousarray(vectors / grid.z.step),
            usable=np.ascontiguousarray(usable & (alive[:, samples] | alive[:, samples + 1]).T),
            quiet=_QUIET * around[samples] * np.prod(window.traces.shape[:2]) ** 2,
        )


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
    points: _Points,
    by_shot: bool,
    widest: np.ndarray,
    ratios: np.ndarray,
    period: float,
    semblance: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Fill in the ``semblance`` above what noise would give, and the traces' ``energies``.

    Lengths are in depth samples, and ``widest`` is each point's largest half offset.
    """
    taps = SHIFTS + len(_TAPER) - 1
    stack, power = np.empty((len(ratios), taps), np.complex64), np.empty((len(ratios), taps))
    depths, buffer = np.empty(len(ratios)), np.empty(traces.shape[3], np.complex64)
    for point in range(len(points.sample)):
        z0, dip, fold = points.depth[point], points.dips[point], 0
        stations = points.sample[point] - z0
        stack[:], power[:] = 0, 0
        for number in range(traces.shape[2]):
            trace = specular(z0, dip, points.vectors[point, number], by_shot)
            if not points.usable[point, number] or trace[HALF_OFFSET] > widest[point]:
                continue
            for row in range(len(ratios)):
                depths[row] = stations + curve(z0, ratios[row], dip, trace)
            first = max(int(depths.min() - period), 0)
            cut = buffer[: min(int(depths.max() + period) + 2, len(buffer)) - first]
            _slant_stack(traces[:, :, number], centre, points.slopes[point], first, cut)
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
                    total += _TAPER[tap] * (own + fold * points.quiet[point])
                semblance[point, shift, row] = coherent / ((fold - 1) * total)
