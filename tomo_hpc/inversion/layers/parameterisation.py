"""The layered parameterisation: Adler's factorised VTI, V(θ) = (V(x, y) + k z) A(θ, δ, ε).

A schedule sets its stages, and priors regularise it.

The Jacobian has a column for each value of each layer and for each coefficient of each base. The
unknowns are fewer: the free values, with V on the stage's own knots. A small dense matrix turns
them into columns, and so takes the place that the smoother has for a grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import direction
from tomo_hpc.data.layers import DELTA, EPSILON, GRADIENT, LEAN_X, Layers
from tomo_hpc.data.surfaces import Knots
from tomo_hpc.data.tilt import ANGLES, angles_of, lean_on_map
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.history import AT_LIMIT, Iteration, why_settled
from tomo_hpc.inversion.layers import plan
from tomo_hpc.inversion.layers.building import Built
from tomo_hpc.inversion.layers.priors import CONSTANTS, prior_rows, starting_lean
from tomo_hpc.inversion.linear.capacity import within_capacity
from tomo_hpc.inversion.linear.irls import solve_scales
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.problem import LinearProblem, Rows
from tomo_hpc.inversion.linear.whitening import whitened
from tomo_hpc.inversion.method import Data
from tomo_hpc.inversion.objective import WELLS, Selection, State
from tomo_hpc.inversion.parameterisation import LEAST_NOISE, Parameterisation, Update, safe_share
from tomo_hpc.lazy import sparse
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.layers import Layer, Stage
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.rays.horizons import Horizon
from tomo_hpc.rays.layered import LayeredMedium

_BOUNDED = {DELTA: THOMSEN_BOUNDS["delta"], EPSILON: THOMSEN_BOUNDS["epsilon"]}
_MOST_LEAN = np.sin(np.radians(85))
_NUDGE = 1e-6  # a value that cannot move by so much rests on a bound
_COVERAGE_NODES_PER_SPREAD, _COVERAGE_NODES_IN_DEPTH = 12, 25


class LayerParameterisation(Parameterisation[Built]):
    """``horizons`` are the bases of the options' layers. ``start`` gives the grid and any defaults."""

    def __init__(
        self, data: Data, start: Model, options: InversionOptions, horizons: Sequence[Horizon]
    ) -> None:
        self.data, self._horizons = data, horizons
        self.options = options = plan.resolve(options, start, data, horizons)
        assert options.layers and options.schedule and options.ray_step
        self._layers, self._stages, self._step = options.layers, options.schedule, options.ray_step
        self._names = [layer.base for layer in self._layers]
        self.held_out = np.zeros(len(data.position), bool)
        self._picks = parallel.total(len(data.position))

        knots = Knots.over(start.grid, min(stage.spacing or np.inf for stage in self._stages))
        self._frame, rocks = start.grid.frame, (*self._layers, options.flood or self._layers[-1])
        self._along_structure = [rock.tilt == "structure" for rock in rocks]
        values = np.array(
            [
                [rock.velocity] * knots.size
                + [*(getattr(rock, name) for name in CONSTANTS), *starting_lean(rock, self._frame)]
                for rock in rocks
            ]
        )
        template = Layers(start.grid, knots, values, horizons[0].knots, np.zeros(0)).under(start)
        if (built := self._built(template)) is None:
            raise InputError(
                "the normal rays of a horizon cannot pass through the starting `layers`. Check "
                "their velocities and gradients."
            )
        self.start = built
        for number, stage in enumerate(self._stages, 1):
            maps = f"knots every {stage.spacing:g} m" if stage.spacing else "one V for each"
            log.say(f"stage {number}: layers {', '.join(stage.layers or self._names)}; {maps}")

    def _built(self, layers: Layers) -> Built | None:
        return Built.of(layers, self._horizons, self._step, self._along_structure)

    def next_stage(self, history: list[Iteration]) -> int | str:
        last = history[-1]
        done = sum(entry.stage == last.stage for entry in history[1:])
        if not last.settled and done < (
            self._stages[last.stage].iterations or self.options.iterations
        ):
            return last.stage
        if last.stage + 1 < len(self._stages):
            return last.stage + 1
        return why_settled(last) if last.settled else AT_LIMIT

    def medium(self, model: Built) -> LayeredMedium:
        return LayeredMedium(model.layers, self._step)

    def selection(self, state: State[Built], stage: int) -> Selection:
        """Data no deeper than the stage's layers, or than a flood that follows them."""
        own, medium = self._stages[stage], self.medium(state.model)
        deepest = max(map(self._names.index, own.layers or self._names))
        if deepest == len(self._names) - 1 and self.options.flood is None:
            deepest += 1
        return Selection(
            self.held_out,
            reaches=lambda points: medium.layer_at(points) <= deepest,
            weights={} if own.well_weight is None else {WELLS: own.well_weight},
        )

    def regularisation(self, state: State[Built], stage: int, history: list[Iteration]) -> Rows:
        if not parallel.is_root():
            return Rows.none()
        rows, wanted = prior_rows(
            self._layers, self._stages[stage], state.model.layers.map_knots, self._frame
        )
        # A departure of one deviation costs as much as one more pick.
        noise = max(history[-1].misfit, LEAST_NOISE * self.data.second)
        departure = wanted - rows @ state.model.layers.values.ravel()
        return Rows(departure, np.full(len(wanted), noise**2 / self._picks))

    @property
    def widest_stage(self) -> Stage:
        """One in which all free values of all layers change, under the priors of the last."""
        spacing = min((stage.spacing for stage in self._stages if stage.spacing), default=None)
        return self._stages[-1].model_copy(
            update={"layers": None, "invert": None, "spacing": spacing}
        )

    def linearised(self, state: State[Built], stage: Stage) -> tuple[sparse.csr_array, np.ndarray]:
        """This rank's Jacobian of terms and priors, and the map (column, unknown) to its columns."""
        layers, sums = state.model.layers, state.ray_sums()
        blocks = self.medium(state.model).jacobian_blocks(sums)
        priors = prior_rows(self._layers, stage, layers.map_knots, self._frame)[0]
        priors.resize(priors.shape[0] * parallel.is_root(), layers.values.size + layers.bases.size)
        # Whatever the matrix's storage, these rows are held as CSR too, which is the size of AIJ.
        rows = sparse.vstack([*within_capacity(blocks, sums.factors.shape[0], "aij"), priors])
        return sparse.csr_array(rows), state.model.with_moves(self._free(layers, stage))

    def solve(
        self, state: State[Built], problem: LinearProblem, stage: int, history: list[Iteration]
    ) -> Update:
        layers = state.model.layers
        rows, columns = self.linearised(state, self._stages[stage])
        with Matrix([rows], rows.shape[1] * parallel.is_root(), self.options.matrix) as matrix:
            update = self._solved(problem, matrix, rows, columns)
            # A value that pushes against its bound must not take part, or the rest would rely on it.
            blocked = (self.bounded(layers.values + update) == layers.values) & (update != 0)
            blocked[:, :DELTA] = blocked[:, LEAN_X:] = False
            if blocked.any():
                free = ~columns[np.flatnonzero(blocked)].any(axis=0)
                update = self._solved(problem, matrix, rows, columns[:, free])
        peak = np.abs(self._relative(state.model, update)).max()
        return Update(update, safe_share(peak), (), matrix.nonzeros)

    def _free(self, layers: Layers, stage: Stage) -> np.ndarray:
        """A column for each unknown, of its effect on all values."""
        knots = layers.map_knots
        maps = knots.from_coarser(Knots.over(layers.grid, stage.spacing or np.inf))
        columns = [np.zeros((layers.values.size, 0))]
        for number, layer in enumerate(self._layers):
            if layer.base not in (stage.layers or self._names):
                continue
            # With no flood of its own, the last layer goes on below its base.
            carried = number == len(self._layers) - 1 and self.options.flood is None
            for name in (name for name in layer.invert if name in (stage.invert or layer.invert)):
                effect = np.zeros(
                    (*layers.values.shape, maps.shape[1] if name == "velocity" else 1)
                )
                target = effect[number : number + 1 + carried]
                if name == "velocity":
                    target[:, :GRADIENT] = maps
                elif name in CONSTANTS:
                    target[:, CONSTANTS[name]] = 1
                else:
                    target[:, LEAN_X:, 0] = self._lean_direction(layers.values[number], layer, name)
                columns.append(effect.reshape(layers.values.size, -1))
        return np.hstack(columns)

    def _lean_direction(self, row: np.ndarray, layer: Layer, name: str) -> np.ndarray:
        """In which a change of the tilt, or of its azimuth, moves the lean of a layer's values."""
        outward = row[LEAN_X:]
        if not outward.any():
            outward = direction((layer.tilt_azimuth or 0.0) - self._frame.angle)
        x, y = outward / np.hypot(*outward)
        return np.array([x, y] if name == "tilt" else [y, -x])

    def _solved(
        self, problem: LinearProblem, matrix: Matrix, rows: sparse.csr_array, columns: np.ndarray
    ) -> np.ndarray:
        """The change of all values."""
        shape = self.start.layers.values.shape
        if not columns.size:
            return np.zeros(shape)
        system = whitened(matrix, rows, columns, problem.weights(), problem.is_robust)
        options = self.options.model_copy(update={"damping": 0.0})
        [update], _ = solve_scales(problem, [system], options)
        update = parallel.broadcast(update)
        return update[: shape[0] * shape[1]].reshape(shape)

    def _relative(self, model: Built, change: np.ndarray) -> np.ndarray:
        """A change of the values as one of ln(vp) in the middle of each layer, and of the rest."""
        values, z = model.layers.values, model.middles[:, None]
        before, added = (v[:, :GRADIENT] + v[:, [GRADIENT]] * z for v in (values, change))
        return np.hstack([added / before, change[:, DELTA:]])

    def bounded(self, values: np.ndarray) -> np.ndarray:
        """Values (layer, V's coefficients then its constants) within their limits."""
        assert self.options.velocity_bounds
        values = values.copy()
        rise = values[:, [GRADIENT]] * self.start.middles[:, None]
        low, high = self.options.velocity_bounds
        values[:, :GRADIENT] = np.clip(values[:, :GRADIENT], low - rise, high - rise)
        for column, bounds in _BOUNDED.items():
            values[:, column] = np.clip(values[:, column], *bounds)
        lean = np.hypot(*values[:, LEAN_X:].T)[:, None]
        values[:, LEAN_X:] /= np.maximum(lean / _MOST_LEAN, 1)
        return values

    def updated(self, model: Built, update: np.ndarray) -> Built | None:
        before = model.layers.values
        values = self.bounded(before + update)
        # A step along the tangent would add to a tilt that is fixed.
        for layer, old, new in zip([*self._layers, self._layers[-1]], before, values):
            if "tilt" not in layer.invert and update[:, LEAN_X:].any() and new[LEAN_X:].any():
                new[LEAN_X:] *= np.hypot(*old[LEAN_X:]) / np.hypot(*new[LEAN_X:])
        return self._built(replace(model.layers, values=values))

    def change(self, old: Built, new: Built) -> float:
        squares = self._relative(old, new.layers.values - old.layers.values)[:-1] ** 2
        return float(np.sqrt(squares[:, :DELTA].mean() + squares[:, DELTA:].sum(axis=1).mean()))

    def preview(self, model: Built) -> np.ndarray:
        layers = model.layers
        return layers.thinned().gridded(self.options.gridding).vp

    def at_bounds(self, state: State[Built], gridded: Model) -> list[str]:
        values = state.model.layers.values
        # The gradient stays, since the velocity's bounds move with it.
        nudge = np.full(values.shape[1], _NUDGE)
        nudge[GRADIENT] = 0
        held = (self.bounded(values + nudge) == values) | (self.bounded(values - nudge) == values)
        held[:, GRADIENT] = False
        held[:, LEAN_X] = np.hypot(*values[:, LEAN_X:].T) > _MOST_LEAN - _NUDGE
        columns = CONSTANTS | {"velocity": slice(GRADIENT), "tilt": LEAN_X}
        return [
            f"{name} above {layer.base}"
            for layer, row in zip(self._layers, held)
            for name in layer.invert
            if name in columns and row[columns[name]].any()
        ]

    def stored(self, model: Built) -> dict[str, np.ndarray]:
        return {"values": model.layers.values}

    def restored(self, arrays: dict[str, np.ndarray]) -> Built:
        values = self.start.layers.values.copy()
        values[:, : arrays["values"].shape[1]] = arrays["values"]  # the first release had no lean
        built = self._built(replace(self.start.layers, values=values))
        assert built, "these layers were built before"
        return built

    def values(self, model: Built) -> dict[str, dict[str, float]]:
        return {
            name: {"velocity": float(support @ row[:GRADIENT])}
            | {key: float(row[column]) for key, column in CONSTANTS.items()}
            | (self._angles(row) if model.layers.values[:, LEAN_X:].any() and not follows else {})
            for name, row, support, follows in zip(
                self._names, model.layers.values, model.supports, self._along_structure
            )
        }

    def _angles(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(ANGLES, map(float, angles_of(*lean_on_map(self._frame, *row[LEAN_X:])))))

    def gridded(self, state: State[Built]) -> Model:
        layers = state.model.layers
        model = parallel.once_per_node(lambda: layers.gridded(self.options.gridding))
        width = max(self.data.spacing, self.data.spread / _COVERAGE_NODES_PER_SPREAD)
        nodes = layers.grid.with_steps((width, width, self.data.depth / _COVERAGE_NODES_IN_DEPTH))
        medium = self.medium(state.model)
        return GridParameters(nodes, bounds=(0, 0)).with_coverage(
            model, medium, state.evaluation.sums
        )
