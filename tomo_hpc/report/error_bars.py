"""What the report and the summary say about the error bars."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats import hdf5
from tomo_hpc.inversion.grid.defaults import scale_text
from tomo_hpc.inversion.history import Iteration
from tomo_hpc.inversion.posterior.gridded import deviations_by_scale
from tomo_hpc.inversion.posterior.noise import Noise
from tomo_hpc.inversion.posterior.resolution import Resolution, local_points, spread_at
from tomo_hpc.inversion.posterior.rock import in_rock
from tomo_hpc.options.uncertainty import UncertaintyOptions
from tomo_hpc.report.sheet import PICKS_IN_FIGURES, Sheet
from tomo_hpc.report.uncertainty import depth_profiles, error_bars, resolution_tests
from tomo_hpc.report.verdict import NO_GAIN, Finding, pronounce

UNNAMED = "picks"
"""The horizon of reflectors that have none."""

_CONSTRAINED = 0.6  # of the prior's deviation
_LEAST_CONSTRAINED = 0.4  # of where rays pass
_MOST_HORIZONS = 30
_SHARED = 1.5  # picks to an error, from which the sharing is worth a mention


def state_assumptions(
    options: UncertaintyOptions, noise: Noise, start: Iteration, result: Model, tied: bool
) -> str:
    """Log what the error bars rest on, and return it as sentences."""
    factor, unit = start.shown
    shared = f", and about {noise.sharing:.0f} neighbours share each error" * (
        noise.sharing >= _SHARED
    )
    lines = [f"Picks err by {noise.deviation * factor:.1f} {unit}{shared}."]
    if tied:
        lines.append(f"Wells err by {options.well_error:g} m.")
    if options.bias:
        lines.append(f"All picks together may make the rock {options.bias:.1%} too fast or slow.")
    if options.prior and options.scales and options.vary:
        parts = zip(deviations_by_scale(options.prior, len(options.scales)), options.scales)
        text = ", ".join(f"{part:.1%} over {scale_text(s, result.grid)} m" for part, s in parts)
        lines.append(
            f"Where no ray passes, {' and '.join(options.vary)} may "
            f"be off by {options.prior:.1%}: {text}."
        )
        if "delta" not in options.vary:
            lines.append("δ is taken as known; each 0.01 of error in it would move depths by 1%.")
    else:
        lines.append(
            "The layers and their fixed values are right, and the free ones obey their priors."
        )
    for line in lines:
        log.say(line)
    return " ".join(lines)


def report_error_bars(
    sheet: Sheet,
    model: Model,
    tests: Resolution,
    options: UncertaintyOptions,
    assumptions: str,
    doubts: list[str],
    depth_file: Path,
) -> None:
    """``doubts`` are those of the tomography, and ``depth_file`` holds the quantiles. Collective."""
    assert options.points
    section = sheet.section
    some = model.thinned()
    points = local_points(model.grid, options.points)
    assert some.vp_std is not None and some.depth_std is not None
    covered = some.covered & in_rock(some)
    constrained = covered & (some.vp_std < _CONSTRAINED * (options.prior or np.inf) * some.vp)
    small = {name: model.grid.thin(values) for name, values in tests.fields.items()}
    depth, velocity = (np.percentile(v[covered], [50, 90]) for v in (some.depth_std, some.vp_std))

    # Layers have no one prior to set the deviations against.
    share = float(constrained[covered].mean()) if options.prior else None
    section.results.update(
        median_depth_std=float(depth[0]),
        median_vp_std=float(velocity[0]),
        constrained_share=share,
        checkerboard_correlation=tests.correlation,
        checkerboard_strength=tests.strength,
    )
    section.headline = (
        f"Where rays pass, the median deviations are {depth[0]:.1f} m and {velocity[0]:.0f} m/s."
    )
    log.say(section.headline)
    bars = (
        f"Where rays pass, one deviation is {depth[0]:.1f} m in depth and {velocity[0]:.0f} m/s at the "
        f"median, and under {depth[1]:.1f} m and {velocity[1]:.0f} m/s at 90% of the points."
    )
    for name, symbol in (("delta_std", "δ"), ("epsilon_std", "ε")):
        if (deviation := getattr(some, name)) is not None:
            section.results[f"median_{name}"] = median = float(np.median(deviation[covered]))
            bars += f" That of {symbol} is {median:.2g}."
    table = parallel.on_root(lambda: hdf5.table_sample(depth_file, "depths", PICKS_IN_FIGURES))
    if np.isfinite(table["lateral_std"]).any():
        section.results["median_lateral_std"] = median = float(np.median(table["lateral_std"]))
        bars += f" Reflectors move {median:.1f} m sideways."
    if share is not None:
        bars += f" The data constrain {share:.0%} of that region."
    sure = Finding("How sure is it?", bars)
    if share is not None and share < _LEAST_CONSTRAINED:
        cure = "The bars are mostly the prior's. Check `noise`, and add picks, offsets or wells."
        sure = replace(sure, doubt="the constraint", cure=cure)
    findings = [sure, _what_it_sees(tests, model, on_layers=not options.prior)]
    findings.append(Finding("What is assumed?", assumptions))
    if doubts := [doubt for doubt in doubts if doubt != NO_GAIN]:
        answer = f"Its verdict says to check {' and '.join(doubts)}."
        cure = "Settle that first, since the bars rest on it."
        findings.append(Finding("Is the tomography sound?", answer, "the tomography", cure))
    pronounce(section, findings, f"Take depths to drill from {sheet.folder.name}/depths.csv.")
    section.tables = _horizon_table(table)
    section.tables |= _point_table(model, tests.fields, options.points)

    caption = (
        f"The standard deviations of {options.draws} realisations; depth is at fixed vertical time."
    )
    sheet.slices("error_bars", caption, lambda: error_bars(some, constrained))
    sheet.figure("profiles", "The deviations by depth.", lambda: depth_profiles(some, constrained))
    sheet.slices(
        "resolution",
        "Patterns of velocity, and what the survey's own rays find of them with no noise.",
        lambda: resolution_tests(some, small, constrained, points[len(points) // 2]),
    )


def _what_it_sees(tests: Resolution, model: Model, on_layers: bool) -> Finding:
    cells = f"{scale_text(tests.sides, model.grid)} m"
    if on_layers:
        cells = f"{tests.sides[0]:.0f} m across, through whole layers,"
    seen = Finding(
        "What does it see?",
        f"A checkerboard of {cells} comes back with a correlation of {tests.correlation:.2f}, "
        f"at {tests.strength:.0%} of its strength.",
    )
    cure = "Do not interpret features of that size."
    return seen if tests.is_resolved else replace(seen, doubt="the resolution", cure=cure)


def _horizon_table(table: dict[str, np.ndarray]) -> dict[str, list[list[str]]]:
    names, index, counts = np.unique(table["horizon"], return_inverse=True, return_counts=True)
    if len(names) > _MOST_HORIZONS or list(names) == [UNNAMED]:
        return {}
    keys = "p10", "p50", "p90", "lateral_std"
    means = np.array([np.bincount(index, table[key]) / counts for key in keys]).T
    rows = [[str(names[k]), *(f"{z:.1f}" for z in means[k])] for k in np.argsort(means[:, 1])]
    return {
        "Mean depth of each horizon (m)": [
            ["horizon", "P10", "P50", "P90", "deviation sideways"],
            *rows,
        ]
    }


def _point_table(
    model: Model, tests: dict[str, np.ndarray], points: list[tuple[float, float, float]]
) -> dict[str, list[list[str]]]:
    rows = [["x", "y", "depth", "height found", "width put in", "width found"]]
    for given, point in zip(points, local_points(model.grid, points)):
        (height, before), (found, after) = (
            spread_at(model.grid, tests[k], point) for k in ("spots", "spots_found")
        )
        widths = (scale_text(each, model.grid) for each in (before, after))
        rows.append(
            [*(f"{v:.0f}" for v in given), f"{found / height:.0%}" if height else "", *widths]
        )
    return {"Point spread (m)": rows}
