"""The posterior of layers. Its prior is the tomography's own, on all values that were ever free."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.layers import GRADIENT
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.layers.building import Built
from tomo_hpc.inversion.layers.parameterisation import LayerParameterisation
from tomo_hpc.inversion.linear.lsqr import System, solve
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.whitening import whitened
from tomo_hpc.inversion.objective import State
from tomo_hpc.inversion.posterior.contract import Pattern
from tomo_hpc.inversion.posterior.noise import Noise, normal
from tomo_hpc.options.uncertainty import UncertaintyOptions

_PRIOR_KEYS = -(1 << 40)  # beyond those of any wells
_DEPTH_SAMPLES = 21  # of a pattern, in each layer


@contextmanager
def layer_posterior(
    parameterisation: LayerParameterisation,
    state: State[Built],
    noise: Noise,
    options: UncertaintyOptions,
) -> Iterator["_LayerPosterior"]:
    """The posterior, linearised about a state. Collective."""
    rows, columns = parameterisation.linearised(state, parameterisation.widest_stage)
    priors = rows.shape[0] - len(noise.keys)
    precision = np.append(noise.precision, np.ones(priors))
    keys = np.append(noise.keys, _PRIOR_KEYS - np.arange(priors))
    of_picks = np.append(noise.of_picks, np.zeros(priors, bool))
    with Matrix(
        [rows], rows.shape[1] * parallel.is_root(), parameterisation.options.matrix
    ) as matrix:
        system = whitened(matrix, rows, columns, precision, of_picks)
        yield _LayerPosterior(parameterisation, state.model, system, keys, options)


class _LayerPosterior:
    def __init__(
        self,
        parameterisation: LayerParameterisation,
        model: Built,
        system: System,
        keys: np.ndarray,
        options: UncertaintyOptions,
    ) -> None:
        self._parameterisation, self._model, self._options = parameterisation, model, options
        self._system, self._keys = system, keys
        knots = model.layers.map_knots
        self.finest = np.array([2 * a.step if a.count > 1 else 0 for a in (knots.x, knots.y)] + [0])

    def _fitted(self, data: np.ndarray) -> np.ndarray:
        start, iterations = np.zeros(len(self._system.columns)), self._options.lsqr_iterations
        unknowns = solve(self._system, data, 0.0, start, iterations)
        return parallel.broadcast(self._system.update(unknowns))

    def _changed(self, change: np.ndarray, moving: bool) -> Model:
        """``change`` is that of all values, and then of all bases."""
        layers = self._model.layers
        values, moves = np.split(change, [layers.values.size])
        changed = replace(
            layers,
            values=self._parameterisation.bounded(
                layers.values + values.reshape(layers.values.shape)
            ),
            bases=np.maximum.accumulate(layers.bases + moving * moves.reshape(layers.bases.shape)),
        )
        return parallel.once_per_node(
            lambda: changed.gridded(self._parameterisation.options.gridding)
        )

    def draw(self, number: int) -> Model:
        return self._changed(
            self._fitted(normal(self._keys, self._options.seed, number)), moving=True
        )

    def recover(self, pattern: Pattern) -> tuple[Model, Model]:
        """Each V(x, y) takes the pattern's strongest value in its layer. Bases are shown unmoved."""
        layers, middles = self._model.layers, self._model.middles
        x, y = (
            # One V for a whole layer takes the pattern's value in the middle.
            (at if at.size > 1 else np.full_like(at, axis.start + axis.length / 2))[..., None]
            for at, axis in zip(layers.map_knots.centres(), layers.grid.axes)
        )
        values, top = np.zeros_like(layers.values), self._model.top
        for own, row, middle in zip(values[:-1], layers.values, middles):
            depths = np.linspace(top, 2 * middle - top, _DEPTH_SAMPLES)
            found = np.broadcast_to(pattern(x, y, depths), (*layers.map_knots.shape, len(depths)))
            strongest = np.abs(found).sum(axis=(0, 1)).argmax()
            own[:GRADIENT] = found[..., strongest].ravel() * (
                row[:GRADIENT] + row[GRADIENT] * middle
            )
            top = depths[-1]
        values[-1] = values[-2] * (self._parameterisation.options.flood is None)
        change = self._model.with_moves(values.reshape(-1, 1))[:, 0]
        product = self._system.matrix.apply(change[: len(change) * parallel.is_root()])
        data = self._system.rows * product * (self._keys > _PRIOR_KEYS)
        return self._changed(change, moving=False), self._changed(self._fitted(data), moving=False)
