"""Where the rays of a flow's picks and horizons end, when their own files do not say."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import RmoPicks, StackPicks
from tomo_hpc.data.volumes import Model
from tomo_hpc.workflow.inputs.products import Products

_NEGLIGIBLE = 1.0  # m between the stations and the datum


def station_levels(products: Products) -> Levels:
    """In the model's frame: those of the gathers or the picks, or else its ground, or the datum."""
    model = products["model"]
    known = [products.survey.terrain.levels] if "gathers" in products else []
    known += [products[name].levels for name in ("rmo_picks", "stack_picks") if name in products]
    known = [levels for levels in known if levels and not levels.is_datum]
    if known:
        return known[0].in_frame_of(model.grid)
    if model.surface is not None:
        return Levels.both(Level.of_map(model.grid, model.surface))
    return Levels.datum_of(model.grid.frame)


def say_roughness(products: Products) -> None:
    """Log how far the survey's stations lie from the smooth levels on which rays end."""
    if "gathers" not in products:
        return
    stations, levels = products.survey.stations, products.survey.terrain.levels
    kinds = zip((stations.sources, stations.receivers), levels.ends)
    errors = np.abs(np.concatenate([own[:, 2] - level.at(own) for own, level in kinds]))
    if errors.max() > _NEGLIGIBLE:
        log.say(
            f"rays end on smooth levels, {np.sqrt(np.mean(errors**2)):.1f} m rms and at most "
            f"{errors.max():.0f} m from the single stations"
        )


def ground_of(model: Model) -> Level:
    """Where a checkshot's source lies by default: the model's ground, sea level or the datum."""
    if model.surface is not None:
        return Level.of_map(model.grid, model.surface)
    return Level.flat(0.0 if model.seabed is None else model.grid.frame.datum, model.grid.frame)


def rmo_picks_with_levels(products: Products) -> RmoPicks:
    """The newest. A depth migration of another program is taken to have started from the stations."""
    picks = products["rmo_picks"]
    if picks.levels or (levels := station_levels(products)).is_datum:
        return picks
    known = "the stations of the survey" if "gathers" in products else "the ground"
    log.say(f"the picks do not say where they were migrated from: taking {known}")
    return replace(picks, levels=levels)


def stack_picks_with_levels(products: Products) -> StackPicks:
    """The newest, with a word on how far the geometry that they stand for is from the survey's."""
    picks, levels = products["stack_picks"], station_levels(products)
    if picks.s_elevation is None:
        points = products["model"].grid.frame.to_local(picks.position)
        if (apart := float(np.abs(levels.at(points)).max())) > _NEGLIGIBLE:
            log.warn(
                f"the picks give no levels, so their rays end on the datum, up to {apart:.0f} m from "
                "the stations. For picks from a floating datum, add s_elevation and g_elevation."
            )
        return picks
    if picks.levels or "gathers" not in products:
        return picks
    return replace(picks, levels=levels)
