"""The defaults of a migration, from its data and its model."""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.imaging.depth_sampling import SAMPLES_PER_WAVELENGTH
from tomo_hpc.imaging.rmo_picking import picking_spacing
from tomo_hpc.imaging.signal_depth import deepest_signal
from tomo_hpc.options.imaging import MigrateOptions, MigrateTimeOptions

_TIME_STEPS = np.array([0.25, 0.5, 1, 2, 4, 8]) / 1e3
_DEPTH_STEPS = np.array([0.25, 0.5, 1, 2, 2.5, 4, 5, 8, 10, 12.5, 20, 25])
_TIME_SAMPLES_PER_PERIOD = 14
_APERTURE_PER_DEPTH = 0.7
_FEWEST_OFFSETS, _MOST_OFFSETS = 6, {True: 30, False: 12}  # on a line, and in 3D
_PICKING_STEP = 1.3  # of the image's mean wavelength, at most; the picker tells dips from aliases


def resolve(
    options: MigrateOptions, gathers: Gathers, model: Model, period: float
) -> MigrateOptions:
    """The options with every default filled in. ``period`` is the dominant one (s). Collective."""
    survey, bins, by_shot = gathers.survey, gathers.grid, options.gathers == "shot"
    profile, z = model.continued_into_air().vp.mean(axis=(0, 1), dtype=float), model.grid.z
    level, whole = _level(survey), _depth_of_record(options, survey, model)
    depth = _depth_of_signal(gathers, model, period, whole) if options.depth is None else whole
    if depth <= level:
        raise InputError(
            f"`depth` of the migration is above the stations, which lie at z = {level:.0f} m."
        )
    wavelengths = profile * period / 2
    depth_step = _nearest(_DEPTH_STEPS, wavelengths.min() / SAMPLES_PER_WAVELENGTH)
    if isinstance(options, MigrateTimeOptions):
        depth_step = _nearest(_TIME_STEPS, period / _TIME_SAMPLES_PER_PERIOD)
        if options.grid and options.grid[2] > period:
            raise InputError(
                "the last value of `grid` of `migrate-time` is in seconds, as in 0.004."
            )
    steps = np.array([bins.x.step, bins.y.step])
    if options.for_picking:
        wavelength = np.interp(np.linspace(level, depth), z.values, wavelengths).mean()
        widest = min(
            _PICKING_STEP * wavelength, picking_spacing(bins.is_line, survey.longest_offset) / 2
        )
        steps *= np.maximum(np.rint(widest / steps), 1) ** [1, not bins.is_line]
    sectors = options.sectors or (3 if survey.azimuth is None else 1) * (1 + by_shot)
    fold = survey.typical_fold / sectors * (1 + by_shot)
    if not (by_shot or survey.terrain.levels.is_reciprocal):
        fold /= 2  # each sector has an opposite one
    # The last signal may come from a flank, which lies far to the side. A line can afford that.
    sideways = _APERTURE_PER_DEPTH if not bins.is_line else np.sin(np.radians(options.max_dip))
    aperture = max(sideways, _APERTURE_PER_DEPTH) * (depth - level)
    defaults = {
        "grid": (*steps.tolist(), depth_step),
        "depth": depth,
        "max_time": None if bins.is_line or depth == whole else _latest_time(survey, model, depth),
        "aperture": round(min(aperture, _APERTURE_PER_DEPTH * (whole - level))),
        "sectors": sectors,
        "offsets": int(np.clip(fold, _FEWEST_OFFSETS, _MOST_OFFSETS[bins.is_line])),
        "max_offset": float(np.ceil(survey.longest_offset)),
    }
    return options.with_defaults(defaults)


def with_whole_record(options: MigrateOptions, survey: Survey, model: Model) -> MigrateOptions:
    """The options with a default `depth` that does not stop where the signal does."""
    return options.model_copy(update={"depth": _depth_of_record(options, survey, model)})


def _depth_of_record(options: MigrateOptions, survey: Survey, model: Model) -> float:
    """The z (m) that was given, or else that of the record's end or of the model's base."""
    if options.depth is not None:
        return options.depth
    profile, z = model.continued_into_air().vp.mean(axis=(0, 1), dtype=float), model.grid.z
    times = np.cumsum(2 * z.step / profile * (z.values > _level(survey) - z.step))
    return _rounded_up(float(np.interp(survey.grid.z.end, times, z.values)))


def _depth_of_signal(gathers: Gathers, model: Model, period: float, recorded: float) -> float:
    found = _rounded_up(parallel.on_root(lambda: deepest_signal(gathers, model, period)))
    if found < recorded:
        log.say(
            f"the data show no reflections below z = {found:.0f} m, so the image ends there, and "
            f"not at {recorded:.0f} m; `depth` overrules that"
        )
    return min(found, recorded)


def _latest_time(survey: Survey, model: Model, depth: float) -> float:
    """The two-way time (s) from the highest station down to z = ``depth`` (m), where it is slowest."""
    top = float(survey.stations.position[:, 2].min())
    return float(np.ceil(200 * (depth - top) / model.slowest_average(top, depth)) / 100)


def _level(survey: Survey) -> float:
    """The mean z (m) of the stations."""
    return float(survey.terrain.levels.mean_at(survey.midpoints(survey.sample)).mean())


def _rounded_up(depth: float) -> float:
    return float(np.ceil(depth / 10) * 10)


def _nearest(steps: np.ndarray, wanted: float) -> float:
    return float(steps[np.abs(np.log(steps / wanted)).argmin()])
