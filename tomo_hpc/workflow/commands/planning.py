"""The flow that `build` writes for a survey: its steps, and why each is there."""

from dataclasses import dataclass, field
from typing import Any

from tomo_hpc.data.sizes import for_spread
from tomo_hpc.data.survey import Survey
from tomo_hpc.processing.inspection import Inspection
from tomo_hpc.processing.signal_share import TOO_WEAK_FOR_BEAMS
from tomo_hpc.workflow.catalogue import REPEAT

_CLEAR_STACK = 4.0  # signal share × fold, from which on `enhance` adds nothing
_CLOSE_SPACING, _CLOSE_APERTURE = 50.0, 100.0  # m, of the picks on a line
_WATER_MARGIN = 1.02  # of its velocity, up to which a given model's cells are water
_WIDEST_ANGLE, _TAPER_ANGLE = 45.0, 23.0  # degrees, of the picks on a line
# On a line, and in 3D, where a round takes so long that it must gain more.
_LOOPS: dict[bool, dict[str, Any]] = {True: {"rounds": 4}, False: {"rounds": 3, "tolerance": 0.02}}
_BIAS = 0.004  # of the velocity: about what the picks of a true model ask for, in docs/results.md
_JOINT = "joint-tomography"
_SETTINGS = {
    "land": "on land",
    "marine": "towed at sea",
    "seabed": "with receivers on the seabed",
    "unknown": "with no elevations",
}


@dataclass(frozen=True)
class Planned:
    """A step, the ``reason`` for it, its options, and the steps that it repeats."""

    name: str
    reason: str
    options: dict[str, Any] = field(default_factory=dict)
    steps: list["Planned"] = field(default_factory=list)

    def entry(self) -> Any:
        """As a flow lists it."""
        inner = {"steps": [step.entry() for step in self.steps]} if self.steps else {}
        return {self.name: self.options | inner} if self.options or inner else self.name


def description(survey: Survey, found: Inspection) -> str:
    """What the survey was taken to be."""
    setting = _SETTINGS["marine" if found.seabed else survey.stations.setting]
    return (
        f"A {'2D line' if survey.grid.is_line else '3D survey'} {setting}, with a fold of "
        f"{survey.typical_fold:.0f}, offsets up to {survey.longest_offset:.0f} m and records of "
        f"{survey.grid.z.end:.3g} s. The dominant frequency is {found.frequency:.0f} Hz, and where "
        f"there are reflections they make up about {found.signal:.0%} of a trace."
    )


def plan(
    survey: Survey, found: Inspection, inputs: dict[str, Any], depth: float | None
) -> list[Planned]:
    """For the flow's ``inputs``, down to z = ``depth`` (m), or as deep as the signal goes."""
    to_depth = {} if depth is None else {"depth": depth}
    error = found.first_arrivals.least_error if found.first_arrivals else None
    steps = _near_surface("model" in inputs, error) if error else []
    steps += _preparation(survey, found)
    if "model" not in inputs:
        steps += _start(bool(found.seabed or survey.terrain.seabed), error, to_depth)
    held: dict[str, Any] = {}
    if "model" in inputs and found.seabed:  # which only `dix` would put into the model
        held["frozen"] = {"slower_than": round(_WATER_MARGIN * found.seabed.velocity)}
    return [
        *steps,
        _rounds(survey, "horizons" in inputs, error, to_depth, held),
        _error_bars(has_wells=bool(inputs.keys() & {"wells", "checkshots"})),
        Planned("migrate", "The final image, beside that of the start.", to_depth),
        Planned(
            "export",
            "For other programs. The model is also in model.h5.",
            {"model": "vp.sgy", "image": "image.sgy"},
        ),
    ]


def _near_surface(has_model: bool, error: float) -> list[Planned]:
    picking = Planned(
        "pick-first-breaks", "The shots hold first arrivals, which see the near surface."
    )
    if has_model:
        return [picking]
    return [
        picking,
        Planned(
            "first-arrival-tomography",
            "The top of the model, and residual statics. A closer fit would follow the wavelet, "
            "not the rock.",
            {"target_misfit": error},
        ),
    ]


def _error_bars(has_wells: bool) -> Planned:
    reason = "Error bars, from models that fit the picks equally well."
    if has_wells:
        return Planned("uncertainty", reason)
    reason += " With no wells, an error that all automatic picks share would go unseen."
    return Planned("uncertainty", reason, {"bias": _BIAS})


def _preparation(survey: Survey, found: Inspection) -> list[Planned]:
    steps = []
    if found.faults or found.first_arrivals:
        chosen = {"band", "agc", "ground_roll", "air_wave", "statics"}
        faults = ["first arrivals to mute"] * bool(found.first_arrivals) + found.faults
        reason = (
            f"The traces are raw: they have {', '.join(faults)}. No elevation statics are needed, "
            "since later steps work from the stations' own elevations."
        )
        options = found.conditioning.model_dump(mode="json", include=chosen)
        steps.append(Planned("condition", reason, options))
    if TOO_WEAK_FOR_BEAMS < found.signal * survey.typical_fold < _CLEAR_STACK:
        steps.append(Planned("enhance", "A stack alone would leave too much noise for picking."))
    return steps


def _start(is_at_sea: bool, break_error: float | None, to_depth: dict[str, float]) -> list[Planned]:
    water = " The water above the seabed is held from here on." * is_at_sea
    return [
        Planned("velocity-analysis", "There is no model yet, so NMO velocities come first."),
        Planned("stack", "Reflections and their slopes show best on a stack."),
        Planned("pick-stack", "Local events, each with its NMO velocity."),
        Planned(
            "dix",
            f"A smooth starting model{' under the near surface' * bool(break_error)}.{water}",
            to_depth,
        ),
        Planned(
            _JOINT if break_error else "stack-tomography",
            "It brings the model close enough for migrated gathers.",
            {"errors": {"first_breaks": break_error}} if break_error else {},
        ),
    ]


def _rounds(
    survey: Survey,
    has_horizons: bool,
    break_error: float | None,
    to_depth: dict[str, float],
    held: dict[str, Any],
) -> Planned:
    is_line, spread = survey.grid.is_line, survey.longest_offset
    picking: dict[str, Any] = {"along_horizons": False} if has_horizons else {}
    migration = Planned(
        "migrate",
        "Only the gathers that will be picked. Their flatness judges the round before.",
        {"for_picking": True, **to_depth},
    )
    if is_line:
        reason = "The flatness of these gathers judges the round before."
        migration = Planned("migrate", reason, {"compare": False, **to_depth})
        aperture = max(for_spread(_CLOSE_APERTURE, spread), round(4 * survey.grid.x.step, 1))
        picking |= {"spacing": for_spread(_CLOSE_SPACING, spread), "aperture": aperture}
        picking |= {"continuity": True, "max_angle": _WIDEST_ANGLE, "taper_angle": _TAPER_ANGLE}
    tomography = Planned(
        _JOINT if break_error else "rmo-tomography",
        "Held-out picks choose how much detail to fit, and whether it follows the dips."
        + " The water is held." * bool(held),
        {"smoother": "both", "zero_offset": "free", "iterations": 5, **held}
        | (
            {"picks": ["first_breaks", "rmo_picks"], "errors": {"first_breaks": break_error}}
            if break_error
            else {}
        ),
    )
    close = " A line can afford close picks, and they admit finer scales." * is_line
    return Planned(
        REPEAT,
        "Until the gathers stop getting flatter. A round that does not flatten them is left out.",
        _LOOPS[is_line],
        [migration, Planned("pick-rmo", f"The moveout that is left.{close}", picking), tomography],
    )
