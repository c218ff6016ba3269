"""The one datum of a flow, to which every product is referred when it is opened."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.levels import Levels
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.volumes import ImageGathers, StackingVelocity, Volume
from tomo_hpc.errors import InputError
from tomo_hpc.formats import picks
from tomo_hpc.formats.datums import Datum, counted_from
from tomo_hpc.formats.first_breaks import read_first_breaks
from tomo_hpc.formats.model_files import read_model_grid, stated_datum
from tomo_hpc.options.inputs import ModelInput, WellInput, parts_of
from tomo_hpc.options.processing import ConditionOptions

_FLAT_GROUND = 10.0  # m from its median, within which a model may take the ground for z = 0
_SLACK = 1.0  # m by which a station may miss a model's top, as datums are whole metres


def flow_datum(
    inputs: Mapping[str, Any], survey: Survey | None, condition: ConditionOptions | None
) -> Datum:
    """From a flow's inputs, the survey as it was read, and the options of its ``condition``."""
    heights = _station_elevations(inputs, survey)
    stated = next(((z, by) for z, by in _stated(inputs, condition) if z is not None), None)
    if stated is None and survey and len(heights):
        on_land = survey.stations.setting == "land"
        stated = survey.grid.frame.datum, "the median receiver" if on_land else "sea level"
    elif stated is None and len(heights):
        stated = max(float(round(np.median(heights))), 0.0), "the picks' median level"
    wells = [part.datum for part in _parts(inputs) if isinstance(part, WellInput)]
    of_wells = next((z for z in wells if z is not None), 0.0)
    elevation, origin = stated or (of_wells, "the wells' `datum`")
    ground = float(heights.max()) if len(heights) else elevation
    datum = Datum(elevation, elevation, ground, stated is not None, origin)

    source = inputs.get("model")
    if not (source and source.file and datum.known):
        return datum
    with log.quietly():
        grid = read_model_grid(source)
    own = source.datum if source.datum is not None else stated_datum(source)
    if own is None:
        own = _meant_by(source, grid, heights, survey, condition) if len(heights) else elevation
    if not len(heights):
        ground = max(ground, own - grid.z.start)
    is_flattened = own == _flat_datum(survey, condition)
    return replace(datum, unstated=own, ground=ground, is_flattened=is_flattened)


def _parts(inputs: Mapping[str, Any]) -> list[Any]:
    return [part for source in inputs.values() for part in parts_of(source)]


def _stated(
    inputs: Mapping[str, Any], condition: ConditionOptions | None
) -> Iterator[tuple[float | None, str]]:
    """The datums that a flow and its files may state, each with its origin, the weightiest first."""
    yield getattr(inputs.get("gathers"), "datum", None), "the `datum` of the gathers"
    yield condition.datum if condition else None, "the `datum` of `condition`"
    for name in sorted(inputs.keys() - {"gathers"}, key=lambda name: (name != "model", name)):
        for part in parts_of(inputs[name]):
            if not isinstance(part, WellInput):
                yield getattr(part, "datum", None), f"the `datum` of the {name}"
            if part.file:
                yield stated_datum(part), f"that of {part.file.name}"


def _station_elevations(inputs: Mapping[str, Any], survey: Survey | None) -> np.ndarray:
    """Those (m) of the survey, or else of the picks. There are none if they are not known."""
    if survey and survey.stations.setting != "unknown":
        return survey.grid.frame.datum - survey.stations.position[:, 2]
    if "stack_picks" in inputs and not survey:
        with log.quietly():
            return picks.read_elevations(inputs["stack_picks"])
    if "first_breaks" in inputs and not survey:
        with log.quietly():
            breaks = read_first_breaks(inputs["first_breaks"])
        return np.maximum(breaks.s_elevation, breaks.g_elevation)
    return np.zeros(0)


def _meant_by(
    source: ModelInput,
    grid: Grid,
    heights: np.ndarray,
    survey: Survey | None,
    condition: ConditionOptions | None,
) -> float:
    """The datum of a model that states none: sea level, unless the stations then lie above it."""
    assert source.file
    name, flat = source.file.name, _flat_datum(survey, condition)
    if heights.max() <= _SLACK - min(grid.z.start, 0):
        if flat:
            log.warn(
                f"{name} states no datum, so its z = 0 is taken as sea level. If it is the "
                f"survey's datum, give the model `datum: {flat:g}`; if not, `datum: 0`."
            )
        return 0.0
    if flat is None and survey and survey.stations.setting != "land":
        return 0.0
    if flat is None:
        raise InputError(
            f"{source.file}: states no datum, so its z = 0 is sea level, but its top at z = "
            f"{grid.z.start:g} m does not reach the stations, whose elevations are "
            f"{heights.min():.0f} to {heights.max():.0f} m. Give the elevation of its z = 0, as in "
            f"{{file: {name}, datum: {np.ceil(heights.max() + grid.z.start):g}}}."
        )
    if flat:
        log.warn(
            f"{name} states no datum, and from sea level it would not reach the stations, so its "
            f"z = 0 is taken at {flat:g} m. To state that, give the model `datum: {flat:g}`."
        )
    return flat


def _flat_datum(survey: Survey | None, condition: ConditionOptions | None) -> float | None:
    """The elevation (m) at which statics, or flat ground, put all the stations of a land survey."""
    if not survey or survey.stations.setting != "land":
        return None
    if condition and condition.statics is not False:
        return survey.grid.frame.datum if condition.datum is None else condition.datum
    heights = survey.grid.frame.datum - survey.stations.receivers[:, 2]
    median = float(round(np.median(heights)))
    return median if np.abs(heights - median).max() <= _FLAT_GROUND else None


def times_on_datum(
    value: Volume | StackingVelocity, own: float, datum: float
) -> Volume | StackingVelocity:
    """A product in time, from a file whose datum is ``own`` (m). Its times still count from there."""
    floating, grid = value.floating, counted_from(value.grid, datum)
    if floating is None and own != datum:
        levels = Levels.datum_of(counted_from(grid, own).frame)
        floating = FloatingDatum(levels, levels, ConditionOptions().replacement_velocity)
    if floating:
        floating = replace(
            floating,
            levels=floating.levels.on_datum(datum),
            stations=floating.stations.on_datum(datum),
        )
    return replace(value, grid=grid, floating=floating)


def image_on_datum(image: Volume | ImageGathers, own: float, datum: float) -> Any:
    """An image or its gathers, from a file whose datum is ``own`` (m)."""
    grid = counted_from(image.grid, own)
    surface = None if image.surface is None else image.surface + (datum - own)
    image = replace(image, grid=grid.on_datum(datum, image.in_time), surface=surface)
    if isinstance(image, Volume):
        return times_on_datum(image, own, datum) if image.in_time else image
    levels = image.levels or (Levels.datum_of(grid.frame) if own != datum else None)
    return replace(image, levels=levels and levels.on_datum(datum))
