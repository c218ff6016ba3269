"""The start and the schedule of a layered inversion, worked out from the data."""

from collections.abc import Sequence

import numpy as np

from tomo_hpc.data.layers import first_top
from tomo_hpc.data.tilt import LEAN, angles_of, check_along_line, lean_of
from tomo_hpc.data.volumes import Model, sample
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.grid.defaults import significant
from tomo_hpc.inversion.method import Data
from tomo_hpc.options.layers import Flood, Layer, Stage
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.horizons import Horizon
from tomo_hpc.rays.layered import DEFAULT_STEP

_VELOCITY_BOUNDS = (300, 8000)  # m/s
_CROSSING = 20.0  # m by which a base may lie above its top, before the layers count as out of order
_DEPTH_SAMPLES = 5  # over which a layer's starting values are averaged
_MOST_KNOTS_ON_A_LINE, _MOST_KNOTS_ON_A_SIDE = 60, 16
_KNOTS_PER_SPREAD, _PICKS_PER_KNOT = 3, 2
_COARSE_SPACING = 3  # times the finest
_EARLY_ITERATIONS = 2


def resolve(
    options: InversionOptions, start: Model, data: Data, horizons: Sequence[Horizon]
) -> InversionOptions:
    """The options with every default filled in. Collective."""
    assert options.layers
    bounds = options.velocity_bounds or _VELOCITY_BOUNDS
    layers = _started(options.layers, start, horizons)
    for layer in layers:
        _check_angles_to_invert(layer)
    rocks: list[Layer | Flood] = [*layers, *filter(None, [options.flood])]
    for rock in rocks:
        if start.grid.is_line and rock.tilt and rock.tilt != "structure":
            check_along_line(start.grid.frame, *lean_of(rock.tilt, rock.tilt_azimuth), "`layers`")
    return options.model_copy(
        update={
            "layers": layers,
            "schedule": options.schedule or _schedule(options, start, data),
            "stripping": False,  # the schedule now says so
            "velocity_bounds": bounds,
            "ray_step": options.ray_step or DEFAULT_STEP,
        }
    )


def _check_angles_to_invert(layer: Layer) -> None:
    """One angle alone can be found only if the other is known."""
    free = {"tilt", "tilt_azimuth"} & set(layer.invert)
    if (free == {"tilt"} and layer.tilt_azimuth is None) or (
        free == {"tilt_azimuth"} and not layer.tilt
    ):
        raise InputError(
            f"layer '{layer.base}' starts with no tilt, so `{free.pop()}` alone cannot be inverted. "
            "Give it a `tilt` and a `tilt_azimuth`, or invert both."
        )


def _started(layers: list[Layer], start: Model, horizons: Sequence[Horizon]) -> list[Layer]:
    """Values that are not given are the means of the gridded model's rock between the horizons."""
    medium, above = GridMedium.of(start), None
    rock = start.continued_into_air().fields()
    started: list[Layer] = []
    for layer, horizon in zip(layers, horizons):
        located = horizon.locate(medium)
        assert located, "horizons are made of rays that this model can trace"
        plan, base = located.points[:, :2], located.points[:, 2]
        top = floor = first_top(start.grid, start.floor, horizon.arrivals.levels, plan)
        if above is not None:
            top = np.maximum(horizon.knots.basis(plan) @ above, floor)
        if np.mean(base < top - _CROSSING) > 0.5:
            if above is None:
                raise InputError(
                    f"horizon '{layer.base}' lies above the ground or the seabed, where the first "
                    "of the `layers` begins. Remove that layer, or check the model's `datum`."
                )
            raise InputError(
                f"horizon '{layer.base}' lies above '{started[-1].base}'. List the `layers` from "
                "the top down."
            )
        z = np.linspace(np.minimum(top, base), base, 2 * _DEPTH_SAMPLES + 1)[1::2]
        fields = {k: sample(start.grid, v, plan, z) for k, v in rock.items()}
        means = {"delta": 0.0, "epsilon": 0.0} | {k: float(v.mean()) for k, v in fields.items()}
        tilt, azimuth = angles_of(*(means.pop(name, 0.0) for name in LEAN))
        if layer.tilt is None and tilt:
            means |= {"tilt": tilt, "tilt_azimuth": azimuth}
        means["velocity"] = means.pop("vp") - layer.gradient * z.mean()
        missing = {k: round(float(v), 3) for k, v in means.items() if getattr(layer, k) is None}
        started.append(layer.model_copy(update=missing))
        above = located.depths
    return started


def _schedule(options: InversionOptions, start: Model, data: Data) -> list[Stage]:
    """One V for each layer first, since detail fitted along wrong rays is hard to take back."""
    assert options.layers
    grid = start.grid
    most = _MOST_KNOTS_ON_A_LINE if grid.is_line else _MOST_KNOTS_ON_A_SIDE
    affordable = max(grid.x.length, grid.y.length) / most
    resolved = max(data.spread / _KNOTS_PER_SPREAD, _PICKS_PER_KNOT * data.spacing)
    finest = significant(max(resolved, affordable), 2)
    names = [layer.base for layer in options.layers]
    groups = [[name] for name in names] if options.stripping else [names]
    steps = (
        (None, 2 * _EARLY_ITERATIONS),
        (_COARSE_SPACING * finest, _EARLY_ITERATIONS),
        (finest, None),
    )
    return [
        Stage(layers=group, spacing=spacing, iterations=iterations)
        for group in groups
        for spacing, iterations in steps
    ]
