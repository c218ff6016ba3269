"""The traces of an image gather: classes of offset, or of the distance to the shot."""

from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc.data.grid import azimuth_of
from tomo_hpc.data.survey import Survey
from tomo_hpc.errors import InputError

SHOT_REACH = 0.75
"""How far from an image point shots are gathered, as a share of the longest offset."""


@dataclass(frozen=True)
class Classes:
    """Offset classes between ``edges`` (m), in sectors centred on map ``azimuths``.

    ``offsets`` is each class's rms offset, and ``weights[sector, offset]`` evens out their folds.
    The sectors share a ``turn`` of 180 degrees where reciprocity pairs the offsets h and −h, and of
    360 where sources and receivers lie on different levels.
    """

    edges: np.ndarray
    azimuths: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray
    turn: float = 360.0

    @classmethod
    def of(cls, survey: Survey, count: int, sectors: int, longest: float) -> "Classes":
        """Up to ``count`` classes out to the ``longest`` offset (m), in so many sectors a half turn."""
        offsets = survey.offsets(survey.sample)
        if not (offsets <= longest).any():
            raise InputError(f"`max_offset` is below the shortest offset, {offsets.min():.0f} m.")
        # Edges on the data's own offsets would leave rounding to choose between two classes.
        edges = np.linspace(offsets.min() - 1.3, longest + 1.1, count + 1)
        edges = np.append(edges[:-1][np.histogram(offsets, edges)[0] > 0], edges[-1])
        edges[0] = 0
        first = 90 + survey.grid.frame.angle if survey.azimuth is None else survey.azimuth
        halves = 1 if survey.terrain.levels.is_reciprocal else 2
        turn, sectors = 180.0 * halves, sectors * halves
        azimuths = (first + turn * np.arange(sectors) / sectors) % turn
        rms = np.sqrt(
            np.histogram(offsets, edges, weights=offsets**2)[0] / np.histogram(offsets, edges)[0]
        )
        classes = cls(edges, azimuths, rms, np.ones((sectors, len(rms))), turn)
        numbers = classes.numbers(survey, survey.sample[offsets < edges[-1]])
        fold = np.bincount(numbers, minlength=classes.weights.size).reshape(classes.weights.shape)
        return replace(classes, weights=fold.mean() / np.maximum(fold, fold.mean() / 4))

    @classmethod
    def by_shot(cls, survey: Survey, count: int, sectors: int, longest: float) -> "Classes":
        """Rings of equal width around each image point, out to where sources still reflect there.

        Sectors go all the way round, from the grid's x axis.
        """
        edges = np.linspace(0, SHOT_REACH * longest, count + 1)
        azimuths = (90 + survey.grid.frame.angle + 360 * np.arange(sectors) / sectors) % 360
        return cls(edges, azimuths, (edges[1:] + edges[:-1]) / 2, np.ones((sectors, count)))

    def numbers(self, survey: Survey, traces: np.ndarray) -> np.ndarray:
        """Each trace's class, with the offset varying fastest."""
        turn = (
            azimuth_of(survey.offset_vectors(traces)) + survey.grid.frame.angle - self.azimuths[0]
        )
        sector = np.rint(turn / self.turn * len(self.azimuths)).astype(int) % len(self.azimuths)
        return (
            sector * len(self.offsets)
            + np.searchsorted(self.edges, survey.offsets(traces), "right")
            - 1
        )

    def of_shots(self, vectors: np.ndarray) -> np.ndarray:
        """The class of sources that lie ``vectors`` [..., 2] (m) from a column; −1 beyond the rings."""
        east, north, sectors = vectors[..., 0], vectors[..., 1], len(self.azimuths)
        ring = (np.sqrt(east * east + north * north) / self.edges[1]).astype(int)
        sector = np.floor(np.arctan2(-north, east) / (2 * np.pi) * sectors + 0.5).astype(int)
        return np.where(ring < len(self.offsets), sector % sectors * len(self.offsets) + ring, -1)
