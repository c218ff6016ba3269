"""The gridded parameterisation: scales from broad to fine, damped as held-out picks allow.

The `multiscale` strategy is Bakulin's equations 8 to 11; `individual` solves equation 9 alone.
"""

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.grid import defaults
from tomo_hpc.inversion.grid.defaults import Sweep
from tomo_hpc.inversion.grid.evening import evened_out
from tomo_hpc.inversion.grid.multiscale import Multiscale
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.history import AT_LIMIT, UNCONFIRMED, Iteration, why_settled
from tomo_hpc.inversion.linear.capacity import check_unknowns
from tomo_hpc.inversion.linear.irls import solve_scales
from tomo_hpc.inversion.linear.problem import LinearProblem, Rows
from tomo_hpc.inversion.method import Data
from tomo_hpc.inversion.objective import Selection, State
from tomo_hpc.inversion.parameterisation import Parameterisation, Update, safe_share
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.reflection import Elements

_SEARCH, _CLOSE = 0, 1  # the stages; the closing one fits the held-out picks too
_CLOSING_ITERATIONS = 2
_CLOSING_REWEIGHTINGS = 2  # the search has found the outliers already
_ITERATIONS_PER_CLOSING = 3  # at least, so that a short run is mostly search
_ENOUGH_HELD_OUT, _FEWEST_HELD_OUT = 20, 4
_LARGEST_DEFAULT_SHARE = 1 / 3  # of few picks, to be held out
_MOST_HELD_OUT = 0.6  # of the picks
_GUIDE_SECONDS = 0.1  # so that a departure of 1% from the guide costs as much as a misfit of 1 ms


class GridParameterisation(Parameterisation[Model]):
    """Changes of ln(vp), δ or ε at nodes, regularised by smoothing and damping.

    ``frozen`` (x, y, z) marks cells of the start, and ``guide`` is a model on its grid. ``beds`` is
    this rank's share of the dips to smooth along, if they are not the picks' own.
    """

    def __init__(
        self,
        data: Data,
        start: Model,
        options: InversionOptions,
        frozen: np.ndarray | None = None,
        beds: Elements | None = None,
        guide: Model | None = None,
    ) -> None:
        self.data = data
        if start.surface is not None:
            start = parallel.once_per_node(start.continued_into_air)
        self.options = options = defaults.resolve(options, start, data)
        assert options.grid and options.scales and options.velocity_bounds and options.invert
        self._scales = options.scales
        names = tuple(name.replace("velocity", "vp") for name in options.invert)
        drape = defaults.drape_for(data, start)
        nodes = drape.nodes(options.grid) if drape else start.grid.with_steps(options.grid)
        self.parameters = GridParameters(nodes, options.velocity_bounds, frozen, names, drape)
        self.multiscale = Multiscale(self.parameters, options, beds, data.has_reflections)
        check_unknowns(nodes.size * len(names))
        self.start = self.parameters.bounded(start)
        if clipped := self.change(start, self.start):
            log.warn(f"the bounds changed the starting model by {clipped:.2%} rms")
        self._guide = None if guide is None else self.parameters.at_nodes(guide)

        self.held_out = self._choose_held_out()
        self._held = parallel.total(self.held_out.sum())
        closing = min(_CLOSING_ITERATIONS, options.iterations // _ITERATIONS_PER_CLOSING)
        self._closing = closing if self._held else 0
        self._log_settings()

    def _choose_held_out(self) -> np.ndarray:
        """Few picks are the likeliest to be noise, so a larger share of them is held out."""
        options, narrowest = self.options, min(scale[0] for scale in self._scales)
        fraction = options.holdout if options.damping is None else 0.0
        for share in (fraction, max(fraction, _LARGEST_DEFAULT_SHARE * bool(fraction))):
            held_out = defaults.held_out_picks(self.data, share, self.start.grid.starts, narrowest)
            held, picks = parallel.total([held_out.sum(), len(held_out)])
            if held >= _ENOUGH_HELD_OUT:
                break
        return held_out & bool(_FEWEST_HELD_OUT <= held <= picks * _MOST_HELD_OUT)

    def next_stage(self, history: list[Iteration]) -> int | str:
        done, most = len(history) - 1, self.options.iterations
        if done and history[-1].misfit <= (self.options.target_misfit or 0) * self.data.second:
            return "the misfit has reached its target"
        last = max(entry.number for entry in history if entry.stage == _SEARCH)
        converged = history[last].settled and self._searched(last)[-1].scale == self._scales[-1]
        if not converged and done < most - self._closing:
            return _SEARCH
        if self._held and not (self._confirmed(history) and self._is_beyond_chance(history, last)):
            return UNCONFIRMED
        closed = done > last and history[-1].settled
        if not closed and done < most and (done - last < self._closing or not converged):
            return _CLOSE
        return why_settled(history[last]) if converged else AT_LIMIT

    def _searched(self, number: int) -> list[Sweep]:
        """The sweeps of an iteration of the search."""
        if not number:
            return []
        if self.options.strategy == "individual":
            scales = [self._scales[min(number, len(self._scales)) - 1]]
        else:
            scales = defaults.admitted(
                self._scales, number, self.options.iterations - self._closing
            )
        return defaults.sweeps_of(scales, self.options)

    def _confirmed(self, history: list[Iteration]) -> list[Sweep]:
        """Those that have lowered the misfit of the held-out picks."""
        return [
            sweep
            for entry in history
            if entry.stage == _SEARCH and entry.step
            for sweep, damping in zip(self._searched(entry.number), entry.dampings)
            if damping
        ]

    def _is_beyond_chance(self, history: list[Iteration], last: int) -> bool:
        """The misfit of n picks scatters by 1 / √(2n), so a few must gain twice that."""
        before, after = history[0].held_out_misfit, history[last].held_out_misfit
        if self._held >= _ENOUGH_HELD_OUT or not before or not after:
            return True
        return bool(np.log(before / after) > np.sqrt(2 / self._held))

    def _closing_sweeps(self, history: list[Iteration]) -> list[Sweep]:
        """With the smoothers that were confirmed, and scales at most one finer than were."""
        confirmed = self._confirmed(history)
        scales = self._scales[: max(self._scales.index(sweep.scale) for sweep in confirmed) + 2]
        scales = scales if self.options.strategy == "multiscale" else scales[-1:]
        kinds = {sweep.along_beds for sweep in confirmed}
        return [s for s in defaults.sweeps_of(scales, self.options) if s.along_beds in kinds]

    def medium(self, model: Model) -> GridMedium:
        return GridMedium.of(model, self.options.ray_step)

    def selection(self, state: State[Model], stage: int) -> Selection:
        return Selection(self.held_out & (stage == _SEARCH))

    def regularisation(self, state: State[Model], stage: int, history: list[Iteration]) -> Rows:
        """The pull towards any guide. Smoothing and damping need no rows."""
        if self._guide is None or self.options.guide is None:
            return Rows.none()
        departure = self._guide - self.parameters.at_nodes(state.model)
        weight = self.options.guide.weight * (_GUIDE_SECONDS * self.data.second) ** 2
        weights = np.full(len(departure), weight / self.parameters.nodes.size)
        return Rows(departure, weights)

    def solve(
        self, state: State[Model], problem: LinearProblem, stage: int, history: list[Iteration]
    ) -> Update:
        number = len(history)
        sweeps = self._searched(number) if stage == _SEARCH else self._closing_sweeps(history)
        new = len(set(sweeps) - set(self._searched(number - 1)))
        options = self.options
        if stage == _CLOSE:
            rounds = min(options.irls_iterations, _CLOSING_REWEIGHTINGS)
            options = options.model_copy(update={"irls_iterations": rounds})
        with self.multiscale.about(state, sweeps) as by_scale:
            systems = evened_out(by_scale, self.data, problem)
            changes, dampings = solve_scales(problem, systems, options, number, new)
        nonzeros = sum(matrix.nonzeros for matrix in {each.matrix for each in by_scale})
        update = self.parameters.total([each.parameters for each in by_scale], changes)
        peak = parallel.largest(np.abs(update).max(initial=0))
        return Update(update, safe_share(peak), tuple(dampings), nonzeros)

    def updated(self, model: Model, update: np.ndarray) -> Model:
        return self.parameters.updated(model, update)

    def change(self, old: Model, new: Model) -> float:
        return self.parameters.change(old, new)

    def preview(self, model: Model) -> np.ndarray:
        return model.thinned().vp

    def at_bounds(self, state: State[Model], gridded: Model) -> list[str]:
        return self.parameters.at_bounds(gridded)

    def stored(self, model: Model) -> dict[str, np.ndarray]:
        return model.fields()

    def restored(self, arrays: dict[str, np.ndarray]) -> Model:
        return self.start.with_fields(arrays)

    def gridded(self, state: State[Model]) -> Model:
        assert isinstance(state.medium, GridMedium)
        return self.parameters.with_coverage(state.model, state.medium, state.evaluation.sums)

    def _log_settings(self) -> None:
        options, held = self.options, self._held
        defaults.describe(self.parameters.nodes, options)
        if drape := self.parameters.drape:
            times = 1 + drape.reach / drape.thickness
            log.say(
                f"nodes follow the ground, where cells and scales are {times:.0f} times thinner"
            )
        for name in options.invert or ():
            if least := getattr(options.smoothing, name, None):
                widths = defaults.scale_text(least, self.start.grid)
                log.say(f"{name}: inverted, and smoothed over at least {widths} m")
        if held:
            log.say(f"damping: chosen on {held} held-out picks")
        elif options.damping is None:
            log.warn("too few picks are held out to choose the damping; a cautious one is used")
