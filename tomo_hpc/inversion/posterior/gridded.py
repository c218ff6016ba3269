"""The posterior of a grid. Its prior is a sum of smooth random fields, one for each scale."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.grid.defaults import Scale, sweeps_of
from tomo_hpc.inversion.grid.multiscale import ScaleSystem
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.linear.lsqr import System, solve
from tomo_hpc.inversion.linear.triangle import noise_gain
from tomo_hpc.inversion.objective import State
from tomo_hpc.inversion.posterior.contract import Pattern
from tomo_hpc.inversion.posterior.noise import Noise, normal
from tomo_hpc.options.uncertainty import UncertaintyOptions

_FINER = 0.7  # each scale's deviation, as a share of that of the one before


def deviations_by_scale(prior: float, count: int) -> np.ndarray:
    """The deviations (count,) of a prior's scales, in ln(vp), whose squares add up to its own."""
    shares = _FINER ** np.arange(count)
    return prior * shares / np.linalg.norm(shares)


@dataclass(frozen=True)
class _SideBySide:
    """The systems of all scales as one, whose unknowns are theirs divided by ``scaling``."""

    systems: Sequence[System]
    scaling: np.ndarray

    def split(self, unknowns: np.ndarray) -> list[np.ndarray]:
        return np.split(unknowns, np.cumsum([len(each.columns) for each in self.systems])[:-1])

    def apply(self, unknowns: np.ndarray) -> np.ndarray:
        parts = self.split(self.scaling * unknowns)
        return np.sum([system.apply(part) for system, part in zip(self.systems, parts)], axis=0)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self.scaling * np.concatenate([system.adjoint(data) for system in self.systems])

    def residual_and_gradient(
        self, unknowns: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Only one scale's two products can be fused: the finest has the most nonzeros."""
        *broader, finest = self.systems
        parts = self.split(self.scaling * unknowns)
        data = data - sum(system.apply(part) for system, part in zip(broader, parts))
        residual, gradient = finest.residual_and_gradient(parts[-1], data)
        gradients = [*(system.adjoint(residual) for system in broader), gradient]
        return residual, self.scaling * np.concatenate(gradients)


@contextmanager
def grid_posterior(
    parameterisation: GridParameterisation,
    state: State[Model],
    noise: Noise,
    options: UncertaintyOptions,
) -> Iterator["_GridPosterior"]:
    """The posterior, linearised about a state. The options must be resolved. Collective."""
    assert options.scales
    sweeps = sweeps_of(options.scales, parameterisation.options)
    with parameterisation.multiscale.about(state, sweeps) as by_scale:
        yield _GridPosterior(parameterisation, state.model, by_scale, noise, options)


class _GridPosterior:
    def __init__(
        self,
        parameterisation: GridParameterisation,
        model: Model,
        by_scale: list[ScaleSystem],
        noise: Noise,
        options: UncertaintyOptions,
    ) -> None:
        assert options.scales and options.prior
        self._parameterisation, self._model, self._noise, self._options = (
            parameterisation,
            model,
            noise,
            options,
        )
        self._grids = [each.parameters for each in by_scale]
        self.finest = np.array([2 * a.step * (a.count > 1) for a in self._grids[-1].nodes.axes])
        deviations = deviations_by_scale(options.prior, len(by_scale))
        systems = list(map(self._whitened, by_scale, options.scales, deviations))
        # Broad scales move the data a thousand times more than fine ones. Scaled alike, all converge.
        scaling = [
            np.full(len(system.columns), 1 / np.hypot(1, system.largest_singular_value()))
            for system in systems
        ]
        self._joint = _SideBySide(systems, np.concatenate(scaling))

    def _whitened(self, own: ScaleSystem, scale: Scale, deviation: float) -> System:
        grid, widths = own.parameters, self._parameterisation.multiscale.widths
        sizes = (deviation / noise_gain(grid.nodes, widths(scale, name)) for name in grid.names)
        columns = grid.joined([np.full(grid.slabs.local_size, size) for size in sizes])
        return replace(own.system, rows=np.sqrt(self._noise.precision), columns=columns)

    def _fitted(self, data: np.ndarray, prior: np.ndarray) -> Model:
        """LSQR starts from the prior's draw, so what it leaves undone errs on the side of doubt."""
        joint, iterations = self._joint, self._options.lsqr_iterations
        data = data - joint.apply(prior / joint.scaling)
        unknowns = prior + joint.scaling * solve(joint, data, joint.scaling, 0 * prior, iterations)
        changes = [each.update(part) for each, part in zip(joint.systems, joint.split(unknowns))]
        return self._changed(self._grids, changes)

    def _changed(self, grids: list[GridParameters], changes: list[np.ndarray]) -> Model:
        return self._parameterisation.updated(
            self._model, self._parameterisation.parameters.total(grids, changes)
        )

    def draw(self, number: int) -> Model:
        stream = self._options.seed, number
        prior = [
            normal(grid.first_unknown + np.arange(grid.local_size), *stream, part)
            for part, grid in enumerate(self._grids, 1)
        ]
        return self._fitted(normal(self._noise.keys, *stream, 0), np.concatenate(prior))

    def recover(self, pattern: Pattern) -> tuple[Model, Model]:
        grid, system = self._grids[-1], self._joint.systems[-1]
        points, z = grid.places()
        values = np.broadcast_to(pattern(points[..., 0], points[..., 1], z), grid.slabs.local_shape)
        change = grid.joined([values * (name == "vp") for name in grid.names])
        data = system.rows * system.matrix.apply(change)
        return self._changed([grid], [change]), self._fitted(data, 0 * self._joint.scaling)
