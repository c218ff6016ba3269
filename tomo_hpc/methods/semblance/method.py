"""The outer loop: each proposed update is judged by a real migration."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.grid.defaults import admitted
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.history import AT_LIMIT
from tomo_hpc.inversion.method import Data
from tomo_hpc.methods.semblance.inner_loop import (
    propose,
    time_weights,
    total_semblance,
    vertical_times,
)
from tomo_hpc.methods.semblance.operator import curve_rows
from tomo_hpc.methods.semblance.scanning import Scanner
from tomo_hpc.methods.semblance.space import SemblanceSpace
from tomo_hpc.rays.gridded import GridMedium

_IMAGE_USED = 0.92  # of its vertical time, so that a faster model still holds the same events
_NO_TIME = 1e-12  # s/m, on a rank with no points
_STEPS = (1.0, 0.5, 0.2)  # the paper's β
_AS_PREDICTED = 0.4  # of the gain; a step that gives less may have gone too far


@dataclass(frozen=True)
class Round:
    """The state after an outer iteration; number 0 is the start.

    ``semblance`` is Q over the start's sum of weights, so a mean over the image. ``predicted`` is
    what the inner loop expected of a whole ``step``, after its ``inner`` iterations at each scale.
    """

    number: int
    semblance: float
    predicted: float | None = None
    step: float = 0.0
    update: float = 0.0
    inner: tuple[int, ...] = ()
    migrations: int = 1
    seconds: float = 0.0

    def line(self) -> str:
        start = f"iteration {self.number}: semblance {self.semblance:.4f}"
        if self.predicted is None:
            return start
        return (
            f"{start} (predicted {self.predicted:.4f}), step {self.step:g}, "
            f"update {self.update:.2%}, {self.seconds:.1f} s"
        )


class SemblanceTomography:
    """``migrate`` gives any model's gathers, and ``start`` holds the first model with its own.

    The scanner's options must be resolved. All is collective.
    """

    def __init__(
        self,
        migrate: Callable[[Model], ImageGathers],
        scanner: Scanner,
        parameters: GridParameters,
        data: Data,
        start: tuple[Model, ImageGathers],
    ) -> None:
        self._migrate = migrate
        self._scanner = scanner
        self._parameters = parameters
        self._data = data
        self.model, self.space = start[0], scanner.scan(start[1])
        self._bottom = start[1].grid.z.end
        times = vertical_times(self.space, self.model)[0] / self._thickness(self.space)
        self._latest_per_metre = _IMAGE_USED * parallel.largest(float(times.max(initial=_NO_TIME)))
        self._unit = parallel.total(float(self._weights(self.space, self.model).sum()))
        if not self._unit:
            raise InputError(
                "`semblance-tomography` found no image point with four traces. It needs a fold of "
                "four or more within `max_angle`, and a survey wider than `aperture`."
            )
        self.history = [Round(0, self._mean(self.space, self.model))]

    def _thickness(self, space: SemblanceSpace) -> np.ndarray:
        """That of the image (m) at each point. It ends earlier under a valley than under a hill."""
        return self._bottom - space.traces.levels.mean_at(space.position)

    def _weights(self, space: SemblanceSpace, model: Model) -> np.ndarray:
        return time_weights(space, model, self._latest_per_metre * self._thickness(space))

    def _mean(self, space: SemblanceSpace, model: Model) -> float:
        return total_semblance(space, self._weights(space, model)) / self._unit

    def resume(self, model: Model, history: list[Round]) -> None:
        """Go on from where an earlier run got to."""
        self.model, self.history = model, history
        self.space = self._scanner.scan(self._migrate(model))

    def reason_to_stop(self) -> str | None:
        options, history = self._scanner.options, self.history
        if len(history) > 1 and len(history[-1].inner) == len(options.scales or ()):
            if not history[-1].step:
                return "no further update raises the semblance"
            if history[-1].semblance < (1 + options.tolerance) * history[-2].semblance:
                return "the semblance has settled"
        return AT_LIMIT if len(history) > options.iterations else None

    def iterate(self) -> None:
        """One inner loop, and a line search along its update."""
        clock, options, number = time.perf_counter(), self._scanner.options, len(self.history)
        assert options.scales
        scales = admitted(options.scales, number, options.iterations)
        weight = self._weights(self.space, self.model)
        proposal = propose(
            self.space, weight, self.model, self._parameters, self._data, options, scales
        )
        start, before = self.model, self.history[-1].semblance
        predicted = proposal.predicted / self._unit
        best = Round(number, before, predicted, inner=tuple(proposal.iterations), migrations=0)
        for step in _STEPS if any(proposal.iterations) else ():
            model = self._parameters.updated(start, step * proposal.update)
            space = self._scanner.scan(self._migrate(model))
            found = self._mean(space, model)
            best = replace(best, migrations=best.migrations + 1)
            if found > best.semblance:
                self.model, self.space = model, space
                best = replace(best, semblance=found, step=step)
            if best.step and (step < 1 or found - before > _AS_PREDICTED * (predicted - before)):
                break
        update = self._parameters.change(start, self.model)
        self.history.append(replace(best, update=update, seconds=time.perf_counter() - clock))
        log.say(self.history[-1].line())

    def with_coverage(self) -> Model:
        """The model with the coverage of the operator's rays."""
        medium = GridMedium.of(self.model, self._scanner.options.ray_step)
        strong = self.space[self.space.unchanged() > self.history[-1].semblance]
        rays, _ = curve_rows(medium, strong.in_frame_of(self.model.grid))
        alike = replace(rays, factors=rays.factors[0::2].sign())
        return self._parameters.with_coverage(self.model, medium, alike)


def ratio_section(space: SemblanceSpace) -> np.ndarray:
    """Rows (n, 4) of x and z (m), the best γ and its semblance, on the middle line. Collective."""
    lines = np.unique(parallel.gather_all(np.unique(space.position[:, 1])))
    line = space[space.position[:, 1] == lines[len(lines) // 2]]
    peaks = line.semblance[:, line.semblance.shape[1] // 2].max(axis=1, initial=0)
    return parallel.gather_all(np.column_stack([line.position[:, ::2], line.best_ratios(), peaks]))
