"""Layers from their values: each base lies where its normal rays end in the layers above it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.layers import Layers, first_top
from tomo_hpc.rays.horizons import Horizon, Located
from tomo_hpc.rays.layered import LayeredMedium

_STRUCTURE_PASSES = 3


@dataclass(frozen=True)
class _Base:
    """A located horizon, the medium above it, and for each base so far whose depths it took."""

    located: Located
    overburden: LayeredMedium
    sources: np.ndarray


@dataclass(frozen=True)
class Built:
    """Layers, and what is needed to say how their bases move.

    ``top`` is the mean z (m) of the ground or the seabed, over the picks of the first base.
    """

    layers: Layers
    top: float
    _bases: list[_Base]

    @classmethod
    def of(
        cls,
        template: Layers,
        horizons: Sequence[Horizon],
        step: float,
        along_structure: Sequence[bool] = (),
    ) -> "Built | None":
        """Give the template its bases, by rays in steps (s); None if a horizon loses them all.

        The axes of the layers that are marked ``along_structure`` follow the bases, which depend on
        them in turn.
        """
        built = cls._of(replace(template, lean_maps=None), horizons, step)
        for _ in range(_STRUCTURE_PASSES * any(along_structure)):
            built = built and cls._of(
                built.layers.along_structure(np.array(along_structure)), horizons, step
            )
        return built

    @classmethod
    def _of(cls, template: Layers, horizons: Sequence[Horizon], step: float) -> "Built | None":
        depths = support = np.zeros((0, template.base_knots.size))
        bases = []
        for horizon in horizons:
            overburden = LayeredMedium(replace(template, bases=depths), step).without_capture()
            if (located := horizon.locate(overburden)) is None:
                return None
            depths = np.vstack([depths, located.depths])
            support = np.vstack([support, located.fit.support])
            sources = _uncrossed(depths, support)
            depths, support = (np.take_along_axis(a, sources, axis=0) for a in (depths, support))
            bases.append(_Base(located, overburden, sources))
        levels, picked = horizons[0].arrivals.levels, bases[0].located.points
        top = first_top(template.grid, template.floor, levels, picked)
        return cls(replace(template, bases=depths), float(top.mean()), bases)

    @property
    def middles(self) -> np.ndarray:
        """The mean depth (m) of each layer's middle, where its base was picked."""
        bases = np.array([base.located.points[:, 2].mean() for base in self._bases])
        return (np.append(self.top, bases) + np.append(bases, bases[-1])) / 2

    @property
    def supports(self) -> np.ndarray:
        """For each base, weights on the coefficients of V that give its mean where there are picks."""
        knots = self.layers.map_knots
        return np.array([knots.basis(base.located.points).mean(axis=0) for base in self._bases])

    def with_moves(self, changes: np.ndarray) -> np.ndarray:
        """Changes (value, column), with the moves (m) of all bases that follow stacked below them.

        The moves are the ∂z(h₀, m)/∂m of Adler's equation 14.
        """
        moves = np.zeros((0, self.layers.base_knots.size, changes.shape[1]))
        for base in self._bases:
            located, known = base.located, np.vstack([changes, *moves])
            blocks = base.overburden.jacobian_blocks(located.sinking)
            sunk = np.vstack([rows @ known for rows in blocks])
            moves = np.concatenate([moves, located.fit.coefficients(sunk)[None]])
            moves = np.take_along_axis(moves, base.sources[..., None], axis=0)
        return np.vstack([changes, *moves])


def _uncrossed(depths: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Whose depth each coefficient takes, so that the newest base crosses none above it.

    A horizon runs on beyond its picks. Where two cross, the layer has pinched out, and the one
    with the picks holds: the upper at an unconformity, the lower under an onlap.
    """
    newest, columns = len(depths) - 1, np.arange(depths.shape[1])
    sources = np.repeat(np.arange(len(depths))[:, None], depths.shape[1], axis=1)
    for upper in range(newest):
        holds = (depths[upper] > depths[sources[newest], columns]) & (
            support[upper] >= support[newest]
        )
        sources[newest, holds] = upper
    crossed = depths > depths[sources[newest], columns]
    return np.where(crossed, sources[newest], sources)
