"""What an input was taken to be, in one line."""

from typing import Any

import numpy as np

from tomo_hpc.data.first_breaks import FirstBreaks, Statics
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import Horizons, RmoPicks, StackPicks
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.data.volumes import Model, StackingVelocity
from tomo_hpc.data.wells import Checkshots, SonicLogs, WellPoints
from tomo_hpc.formats.stations.recorded import span


def describe(product: str, value: Any) -> str:
    """Its size, its ranges, and where it lies on the map."""
    corners = value.grid.corners() if isinstance(getattr(value, "grid", None), Grid) else None
    x, y = (value.x, value.y) if corners is None else corners.T
    text = f"{_contents(product, value)}; x {_range(x, '.0f')}, y {_range(y, '.0f')} m"
    return f"{text}; {_stations(value.survey)}" if isinstance(value, Gathers) else text


def _contents(product: str, value: Any) -> str:
    if isinstance(value, Model):
        return f"{value.grid.describe()}, {_range(value.vp, '.0f')} m/s{_symmetry(value)}"
    if isinstance(value, StackingVelocity):
        return f"{_range(value.vnmo, '.0f')} m/s, to {value.grid.z.end:.2f} s"
    if isinstance(value, StackPicks):
        return f"{len(value)} picks, {_range(value.t0, '.2f')} s, {_range(value.vnmo, '.0f')} m/s"
    if isinstance(value, FirstBreaks):
        return (
            f"{len(value)} picks, {_range(value.time, '.4g')} s, offsets up to "
            f"{value.offset.max():.0f} m"
        )
    if isinstance(value, Statics):
        return f"{len(value)} stations, {_range(1e3 * value.static, '.0f')} ms"
    if isinstance(value, RmoPicks | Horizons):
        in_time = getattr(value, "in_time", False)
        span = f"{_range(value.z, '.3f')} s" if in_time else f"{_range(value.z, '.0f')} m deep"
        return f"{len(value)} points on {_counted(value.horizon, 'horizon')}, {span}"
    if isinstance(value, WellPoints):
        text = f"{len(value)} points in {_counted(value.well, 'well')}, {_range(value.z, '.0f')} m deep"
        if isinstance(value, Checkshots):
            text += f", {_range(value.time, '.3f')} s one way"
        return text + (
            f", {_range(value.velocity, '.0f')} m/s" if isinstance(value, SonicLogs) else ""
        )
    if isinstance(value, Gathers):
        survey = value.survey
        return (
            f"{len(survey.order)} traces, fold {survey.typical_fold:.0f}, offsets up to "
            f"{survey.longest_offset:.0f} m; bins: {value.grid.describe('s')}"
        )
    return value.grid.describe("s" if product == "stack" or value.in_time else "m")


def _stations(survey: Survey) -> str:
    stations, datum = survey.stations, survey.grid.frame.datum
    if stations.setting == "unknown":
        return "no elevations, so all stations lie at z = 0"
    z, floor, is_source = stations.position[:, 2], stations.floor, stations.is_source
    if stations.setting == "land":
        parts = [f"on land at elevations of {span(datum - floor)}"]
        for name, burial in (
            ("sources", (z - floor)[is_source]),
            ("receivers", (z - floor)[~is_source]),
        ):
            parts += [f"{name} buried {span(burial)}"] * bool(burial.any())
    else:
        surface = datum - stations.water_level
        where = "on the seabed" if stations.setting == "seabed" else "in the water"
        parts = [
            f"sources {span(z[is_source] - surface)} deep",
            f"receivers {span(z[~is_source] - surface)} deep {where}",
        ]
        if (known := floor[~np.isnan(floor)]).size:
            parts.append(f"water {span(known - surface)} deep")
    return f"{', '.join(parts)}; z = 0 at an elevation of {datum:g} m"


def _symmetry(model: Model) -> str:
    if model.lean:
        return (
            f", TTI with tilts of {_range(model.thinned().stored_fields()['tilt'], '.0f')} degrees"
        )
    return ", VTI" * bool(model.thomsen)


def _range(values: np.ndarray, style: str) -> str:
    return " to ".join(
        dict.fromkeys(format(value, style) for value in (values.min(), values.max()))
    )


def _counted(names: np.ndarray, kind: str) -> str:
    distinct = np.unique(names)
    listed = f" ({', '.join(distinct)})" * (len(distinct) <= 4)
    return f"{len(distinct)} {kind}{'s' * (len(distinct) > 1)}{listed}"
