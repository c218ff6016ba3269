"""The nonlinear driver of every method: trace, assemble, solve, update, repeat."""

import time
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.inversion import defaults
from tomo_hpc.inversion.dip_smoother import DipSmoother, dip_field
from tomo_hpc.inversion.history import Iteration, count_dropped, count_picks, pick_misfits
from tomo_hpc.inversion.irls import LinearProblem, solve_scales
from tomo_hpc.inversion.method import Evaluation, Method
from tomo_hpc.inversion.misfit import Misfit
from tomo_hpc.inversion.parameters import GridParameters
from tomo_hpc.inversion.petsc import petsc_options
from tomo_hpc.inversion.triangle import Smoother, Triangle
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements

Scale = tuple[float, float, float]

_LARGEST_CHANGE = 0.3  # of ln(vp) in one iteration; beyond it the rays are no guide
_HALVINGS = 4
_CLOSING_ITERATIONS = 2
_UPDATE_PER_GAIN = 20  # an update of 0.05% ends the run as a gain of 1% does
_LEAST_ROWS_KEPT = 0.85  # a model must not look better by losing the rays that disagree
_FEWEST_HELD_OUT = 20


@dataclass(frozen=True)
class Result:
    """The final model, this rank's fit before and after, and how the inversion went."""

    model: Model
    first: Evaluation
    last: Evaluation
    held_out: np.ndarray
    history: list[Iteration]
    pick_misfits: list[np.ndarray]
    stopped_because: str
    options: InversionOptions


@dataclass(frozen=True)
class _State:
    model: Model
    medium: Medium
    evaluation: Evaluation


def invert(
    method: Method,
    start: Model,
    options: InversionOptions,
    frozen: np.ndarray | None = None,
    beds: Elements | None = None,
) -> Result:
    """Fit a method's data, starting from a model. Collective.

    ``beds`` is this rank's share of the dips to smooth along, if they are not the picks' own.
    """
    with petsc_options(options.petsc):
        return _Inversion(method, start, options, frozen, beds).run()


def _change(old: Model, new: Model) -> float:
    """The rms relative difference. Collective."""
    planes = range(len(old.vp))[parallel.even_share(len(old.vp))]
    total = sum(np.sum((new.vp[i] / old.vp[i] - 1) ** 2, dtype=float) for i in planes)
    return float(np.sqrt(parallel.total(float(total)) / old.vp.size))


class _Inversion:
    def __init__(
        self,
        method: Method,
        start: Model,
        options: InversionOptions,
        frozen: np.ndarray | None,
        beds: Elements | None,
    ) -> None:
        self.beds = beds
        self.method, self.start, self.data = method, start, method.data
        self.options = options = defaults.resolve(options, start, method.data)
        assert options.grid and options.scales and options.velocity_bounds
        self.scales = options.scales
        nodes = start.grid.with_steps(options.grid)
        self.parameters = GridParameters(nodes, options.velocity_bounds, frozen)
        self.misfit = Misfit(options.norm, options.outlier_scale)
        fraction = options.holdout if options.damping is None else 0.0
        self.held_out = defaults.held_out_picks(self.data, fraction, start.grid.starts)
        held, picks = parallel.total([self.held_out.sum(), len(self.held_out)])
        self.validated = bool(_FEWEST_HELD_OUT <= held <= picks * 0.6)
        self.held_out &= self.validated
        self.helpful_scales: set[Scale] = set()
        self.pick_misfits: list[np.ndarray] = []
        self._log_settings()

    def run(self) -> Result:
        clock = time.perf_counter()
        if not parallel.total(self.data.weight.sum()):
            raise InputError(
                "every pick has a weight or a semblance of zero. Correct those columns."
            )
        first = self.state = self._evaluate(self.parameters.bounded(self.start))
        if clipped := _change(self.start, first.model):
            log.warn(f"`velocity_bounds` changed the starting model by {clipped:.2%} rms")
        history = self.history = [
            replace(self._record(0, first), seconds=time.perf_counter() - clock)
        ]
        if not history[0].picks_kept:
            reasons = ", ".join(f"{name}: {n}" for name, n in history[0].dropped.items())
            raise InputError(
                f"no pick could be traced in the starting model (ray pairs lost: {reasons}). "
                "Check that the model covers the picks in depth and on the map, that "
                "their slopes and times or depths are in the units of docs/formats.md."
            )
        log.say(history[0].line())
        closing = min(_CLOSING_ITERATIONS, self.options.iterations // 3) * self.validated
        reason = self._iterate_until_settled(self.options.iterations - closing)
        self._close(closing)
        log.say(f"stopped because {reason}")
        last = self.state
        coverage = self.parameters.coverage(last.medium, last.evaluation.sums)
        model = self.parameters.with_coverage(last.model, coverage)
        fits = first.evaluation, last.evaluation
        return Result(model, *fits, self.held_out, history, self.pick_misfits, reason, self.options)

    def _iterate_until_settled(self, most: int) -> str:
        """Returns why it stopped."""
        for number in range(1, most + 1):
            scales = self._scales_of(number, most)
            if self._iterate(scales, hold_out=self.validated) and scales[-1] == self.scales[-1]:
                return (
                    "the fit has settled"
                    if self.history[-1].step
                    else "no further update improves the fit"
                )
        return "it reached the limit of iterations"

    def _close(self, count: int) -> None:
        """Fit the held-out picks too, at most one scale finer than they have vouched for.

        If they vouched for none, what is left can only be narrower than their tiles.
        """
        helped = [self.scales.index(scale) for scale in self.helpful_scales]
        scales = self.scales[: max(helped) + 2] if helped else self.scales[-1:]
        for _ in range(count):
            if self._iterate(
                scales if self.options.strategy == "multiscale" else scales[-1:], hold_out=False
            ):
                break

    def _iterate(self, scales: list[Scale], hold_out: bool) -> bool:
        """One nonlinear iteration. Returns whether it changed next to nothing."""
        clock, before, number = time.perf_counter(), self.state, len(self.history)
        update, dampings, nonzeros = self._solve(before, scales, number, hold_out)
        step, self.state, gain = self._line_search(before, update)
        self.helpful_scales.update(s for s, damping in zip(scales, dampings) if damping and step)
        record = replace(
            self._record(number, self.state, hold_out),
            update=_change(before.model, self.state.model),
            step=step,
            dampings=tuple(dampings),
            nonzeros=nonzeros,
            seconds=time.perf_counter() - clock,
        )
        self.history.append(record)
        log.say(record.line())
        return min(gain, _UPDATE_PER_GAIN * record.update) <= self.options.tolerance

    def _scales_of(self, number: int, most: int) -> list[Scale]:
        if self.options.strategy == "individual":
            return [self.scales[min(number, len(self.scales)) - 1]]
        # Detail fitted along rays that are still far off would never be taken back, so each
        # iteration admits one more scale, unless too few iterations are allowed for that.
        return self.scales[: number + max(len(self.scales) - most, 0)]

    def _evaluate(self, model: Model) -> _State:
        medium = Medium.of(model, self.options.ray_step)
        return _State(model, medium, self.method.evaluate(medium))

    def _solve(
        self, state: _State, scales: list[Scale], number: int, hold_out: bool
    ) -> tuple[np.ndarray, list[float | None], int]:
        evaluation, parameters = state.evaluation, self.parameters
        weight, held_out = (
            self.data.weight * evaluation.kept,
            self.held_out[self.data.pick] & hold_out,
        )
        columns = np.ones(parameters.slabs.local_size)
        if self.options.coverage_balance:
            coverage = parameters.coverage(state.medium, evaluation.sums)
            smooth = Triangle(parameters.nodes, scales[-1]).apply(coverage)
            columns = (smooth + 0.1) ** (-self.options.coverage_balance / 2)
        smoothers = self._smoothers(scales, evaluation)
        with parameters.matrix(state.medium, evaluation.sums) as matrix:
            weights = weight * ~held_out, weight * held_out
            problem = LinearProblem(matrix, evaluation.residual, *weights, columns)
            return *solve_scales(problem, smoothers, self.options, number), matrix.nonzeros

    def _smoothers(self, scales: list[Scale], evaluation: Evaluation) -> list[Smoother]:
        nodes = self.parameters.nodes
        if self.options.smoother == "triangle":
            return [Triangle(nodes, scale) for scale in scales]
        dips = dip_field(nodes, evaluation.reflectors if self.beds is None else self.beds)
        return [DipSmoother(nodes, scale, dips) for scale in scales]

    def _line_search(self, state: _State, update: np.ndarray) -> tuple[float, _State, float]:
        """The step taken, the state after it, and the fraction by which the misfit fell."""
        peak = parallel.largest(np.abs(update).max(initial=0))
        if not 0 < peak < np.inf:
            return 0.0, state, 0.0
        before = state.evaluation
        weight = self.data.weight * before.kept
        for halving in range(_HALVINGS + 1):
            step = min(1.0, _LARGEST_CHANGE / peak) / 2**halving
            trial = self._evaluate(self.parameters.updated(state.model, step * update))
            # Only rows that both models can trace say which of them is better.
            common = weight * trial.evaluation.kept
            if parallel.total(common.sum()) < _LEAST_ROWS_KEPT * parallel.total(weight.sum()):
                continue
            old, new = (
                self.misfit.size(fit.residual, common) for fit in (before, trial.evaluation)
            )
            if new < old:
                return step, trial, 1 - new / old
        return 0.0, state, 0.0

    def _record(self, number: int, state: _State, hold_out: bool = True) -> Iteration:
        evaluation = state.evaluation
        self.pick_misfits.append(pick_misfits(self.data, evaluation))
        weight = self.data.weight * evaluation.kept
        held_out = self.misfit.size(evaluation.residual, weight * self.held_out[self.data.pick])
        return Iteration(
            number,
            self.misfit.size(evaluation.residual, weight),
            held_out if hold_out and np.isfinite(held_out) else None,
            *count_picks(self.data, evaluation),
            count_dropped(evaluation),
            self.data.unit,
        )

    def _log_settings(self) -> None:
        options, held = self.options, parallel.total(self.held_out.sum())
        shown = (0, 2) if self.start.grid.is_line else (0, 1, 2)
        scales = ", ".join(" x ".join(f"{s[axis]:.0f}" for axis in shown) for s in self.scales)
        log.say(
            f"inversion grid: {self.parameters.nodes.describe()}; ray step {options.ray_step} s"
        )
        log.say(f"smoothing scales ({options.smoother}, {options.strategy}): {scales} m")
        if held:
            log.say(f"damping: chosen on {held} held-out picks")
        elif options.damping is None:
            log.warn("too few picks are held out to choose the damping; a cautious one is used")
