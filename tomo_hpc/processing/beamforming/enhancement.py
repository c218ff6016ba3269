"""Enhancing a whole data set, a tile of a domain at a time.

Beams are formed at the nodes of a coarse grid, half an aperture apart. A trace is replaced by the
beams of the four nodes around it, each carried to it along its own traveltime surface.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.options.processing import EnhanceOptions
from tomo_hpc.processing.beamforming.beams import estimate_surfaces, spread_beams, terms_at
from tomo_hpc.processing.beamforming.domains import Domain
from tomo_hpc.processing.local_events import analytic
from tomo_hpc.processing.traces import delayed

_CELLS_PER_TILE = 10  # along each axis
_FEWEST_TRACES = 5
_FARTHEST = 300  # m from a node, within which a surface of second order holds
_NARROWEST, _WIDEST = 5, 11  # traces across the default aperture
_LEAST_TAPER = 0.2  # beams whose tapers add up to less are faded out
_TILE_SIZE = 4  # the column of a tile that counts its traces

Moveout = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For trace numbers and times (s): their offsets (m), and the guide's vnmo (m/s) at each time."""


def default_aperture(domain: Domain) -> tuple[float, float]:
    """Eleven traces, but fewer where a surface of second order would not hold that far."""
    u, v = (
        round(step * float(np.clip(2 * (_FARTHEST // step) + 1, _NARROWEST, _WIDEST)), 1)
        for step in domain.spacing
    )
    return u, v


@dataclass(frozen=True)
class Enhancement:
    """``period`` is in seconds. ``options`` has its aperture set.

    ``statics`` gives the times (s) that take some traces to the floating datum, where events are
    smooth. The beams are taken back from there, so the traces keep their own times.
    """

    domain: Domain
    read: Callable[[np.ndarray], np.ndarray]
    time: Axis
    period: float
    options: EnhanceOptions
    moveout: Moveout | None = None
    statics: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def _hop(self) -> int:
        return max(3, round(self.period / self.time.step))

    @property
    def _half(self) -> np.ndarray:
        return np.array(self.options.aperture) / 2

    def blocks(self, done: np.ndarray | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """This rank's trace numbers (n,) and their new samples (n, time), in blocks. Collective.

        Tiles are left out if ``done`` (all traces,) is nonzero for each of their traces.
        """
        order, tiles = parallel.once_per_node(lambda: self._tiles(done))
        own = tiles[parallel.balanced_share(tiles[:, _TILE_SIZE])]
        for first, last, tile_u, tile_v, _ in log.progress(own.tolist(), "beamforming"):
            members = order[first:last]
            yield self._enhance_tile(members, self._in_cells(members), np.array([tile_u, tile_v]))

    def _in_cells(self, members: np.ndarray) -> np.ndarray:
        """Coordinates in half-apertures from the ensemble's corner, so that nodes are whole numbers."""
        coordinates = self.domain.coordinates[members]
        return (coordinates - coordinates.min(axis=0)) / self._half

    def _tiles(self, done: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The traces by ensemble; and for each tile its ensemble's span, its number and its size."""
        order = np.argsort(self.domain.ensemble, kind="stable")
        ends = np.append(np.flatnonzero(np.diff(self.domain.ensemble[order])) + 1, len(order))
        tiles = []
        for first, last in zip([0, *ends], ends):
            cells = (self._in_cells(order[first:last]) // _CELLS_PER_TILE).astype(int)
            if done is not None:
                cells = cells[done[self.domain.traces[order[first:last]]] == 0]
            numbers, counts = np.unique(cells[:, 0] + 1j * cells[:, 1], return_counts=True)
            tiles += [(first, last, n.real, n.imag, count) for n, count in zip(numbers, counts)]
        return order, np.array(tiles, int).reshape(-1, _TILE_SIZE + 1)

    def _enhance_tile(
        self, members: np.ndarray, coordinates: np.ndarray, tile: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        corner = tile * _CELLS_PER_TILE
        near = ((coordinates > corner - 1) & (coordinates < corner + _CELLS_PER_TILE + 1)).all(
            axis=1
        )
        numbers, coordinates = self.domain.traces[members[near]], coordinates[near]
        inside = (coordinates // _CELLS_PER_TILE == tile).all(axis=1)
        if self.options.mix == 1:
            return numbers[inside], self.read(numbers[inside])
        traces = stored = self.read(numbers)
        if self.statics:
            shifts = self.statics(numbers) / self.time.step
            traces = delayed(stored, shifts)
        complex_traces, live = analytic(traces), traces.any(axis=1)
        output = np.zeros((2, *traces.shape), np.float32)
        cells = np.unique(np.floor(coordinates[inside]), axis=0)
        for node in np.unique(
            np.concatenate([cells + s for s in ((0, 0), (0, 1), (1, 0), (1, 1))]), axis=0
        ):
            relative = coordinates - node
            shares = np.prod(np.clip(1 - np.abs(relative), 0, 1), axis=1)
            used = np.flatnonzero((shares > 0) & live)
            targets = np.flatnonzero((shares > 0) & inside)
            if len(used) < _FEWEST_TRACES or not len(targets):
                continue
            # At an edge the node may lie outside the traces; the surface is about their centre.
            relative -= relative[used].mean(axis=0)
            rows = np.unique(
                np.rint(coordinates[used, 1] * self._half[1] / self.domain.spacing[1]),
                return_inverse=True,
            )[1]
            bounds = self._dip_bounds(numbers[used], relative[used])
            surfaces = estimate_surfaces(
                complex_traces[used], relative[used], rows, bounds, self._hop
            )
            terms = terms_at(relative)
            spread_beams(
                traces[used],
                terms[used],
                surfaces,
                self._hop,
                output,
                targets,
                terms[targets],
                shares[targets],
            )
        original, beams, weight = traces[inside], *output[:, inside]
        enhanced = np.where(
            weight.any(axis=1, keepdims=True), beams / np.maximum(weight, _LEAST_TAPER), original
        )
        if self.statics:
            original, enhanced = stored[inside], delayed(enhanced, -shifts[inside])
        enhanced += (self.options.mix or 0) * (original - enhanced)
        # Mutes and dead traces stay as they are.
        started = np.logical_or.accumulate(original != 0, axis=1)
        unfinished = np.logical_or.accumulate(original[:, ::-1] != 0, axis=1)[:, ::-1]
        return numbers[inside], enhanced * (started & unfinished)

    def _dip_bounds(self, numbers: np.ndarray, relative: np.ndarray) -> np.ndarray:
        """Limits of A and B for each window, in samples per half-aperture."""
        options, scale = self.options, self._half / self.time.step
        times = self.time.start + self.time.step * self._hop * np.arange(
            self.time.count // self._hop + 2
        )
        if self.moveout is None or options.corridor is None:
            steepest = scale / options.slowest
            return np.tile(np.column_stack([-steepest, steepest]), (len(times), 1, 1))
        # A primary at time t has the slope offset / (vnmo² t) along the offset (from equation 2).
        offsets, vnmo = self.moveout(numbers, times)
        design = np.column_stack([relative, np.ones(len(relative))])
        gradient = np.linalg.lstsq(design, offsets**2 / 2, rcond=None)[0][:2] / self.time.step
        velocities = vnmo[:, None] * [1 - options.corridor, 1 + options.corridor]
        travel = np.maximum(times[:, None], offsets.mean() / velocities + self.time.step)
        slopes = np.sort(gradient[:, None] / (velocities**2 * travel)[:, None], axis=-1)
        along_cmp = 2 * np.sin(np.radians(options.max_dip)) / vnmo[:, None]  # s/m
        dip = along_cmp * scale * self.domain.midpoint_share
        return slopes + dip[..., None] * [-1, 1]
