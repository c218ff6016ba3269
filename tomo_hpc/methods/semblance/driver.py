"""A whole semblance tomography: its defaults, and its iterations from the start or a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.volumes import ImageGathers, Model
from tomo_hpc.imaging.gathers import Flatness, flatness_sums, image_of
from tomo_hpc.inversion.grid import defaults
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.method import Data
from tomo_hpc.methods.flat_levels import say_departure
from tomo_hpc.methods.semblance.method import Round, SemblanceTomography, ratio_section
from tomo_hpc.methods.semblance.scanning import Scanner, imaged_depth
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.processing.spectrum import period_of

NO_SIGNAL = "the gathers hold too little signal to judge an update by"

_USUAL_SPACING = 100.0  # m between image points, until the scanner has chosen
_EVENT_DEPTH = 0.8  # of the image's, below the stations


@dataclass(frozen=True)
class Progress:
    """The newest model, the rounds so far, and the thinned velocity (m/s) after each."""

    model: Model
    history: list[Round]
    previews: list[np.ndarray]


class Journal(Protocol):
    """Keeps the progress for a run that is stopped. Both calls are collective."""

    def save(self, progress: Progress) -> None: ...

    def load(self) -> Progress | None: ...


@dataclass(frozen=True)
class Outcome:
    """``model`` has its coverage, and ``at_bounds`` says in words what rests on a bound.

    The pairs hold the start and the result: tables of ``ratio_section``, and common-image gathers.
    """

    model: Model
    history: list[Round]
    previews: list[np.ndarray]
    stopped_because: str
    at_bounds: list[str]
    ratios: tuple[np.ndarray, np.ndarray]
    gathers: tuple[ImageGathers, ImageGathers]


class Driver:
    """``migrate`` gives any model's common-image gathers, from offsets up to ``longest_offset`` (m).

    ``spread`` is that of ``Scanner``. It migrates the start at once, since its defaults depend on
    that image. Its own ``start`` has the rock's values in the air. All is collective.
    """

    def __init__(
        self,
        migrate: Callable[[Model], ImageGathers],
        start: Model,
        longest_offset: float,
        spread: np.ndarray,
        options: SemblanceTomographyOptions,
    ) -> None:
        self._migrate = migrate
        if start.surface is not None:
            start = parallel.once_per_node(start.continued_into_air)
        self.start = start
        self._first = migrate(start)
        wavelength = period_of(image_of(self._first))
        no_rows = np.zeros(0)
        self._data = Data(
            pick=no_rows,
            weight=no_rows,
            position=no_rows,
            spread=longest_offset,
            spacing=options.spacing or _USUAL_SPACING,
            depth=_EVENT_DEPTH * imaged_depth(self._first),
        )
        options = defaults.resolve_grid(options, start, self._data)
        self._scanner = Scanner(self._first, options, wavelength, spread)
        self.options = self._scanner.options

    def run(self, frozen: np.ndarray | None, journal: Journal) -> Outcome:
        """``frozen`` marks the cells [x, y, z] of the start that must stay as they are."""
        parameters = self._parameters(frozen)
        loop = SemblanceTomography(
            self._migrate, self._scanner, parameters, self._data, (self.start, self._first)
        )
        first_ratios = ratio_section(loop.space)
        previews = [self.start.thinned().vp]
        if saved := journal.load():
            loop.resume(saved.model, saved.history)
            previews = saved.previews
        log.say(loop.history[-1].line())
        refusal = None if self._has_signal() else NO_SIGNAL
        while not (reason := refusal or loop.reason_to_stop()):
            loop.iterate()
            previews.append(loop.model.thinned().vp.copy())
            journal.save(Progress(loop.model, loop.history, previews))
        log.say(f"stopped because {reason}")

        result = loop.with_coverage()
        return Outcome(
            model=result,
            history=loop.history,
            previews=previews,
            stopped_because=reason,
            at_bounds=parameters.at_bounds(result),
            ratios=(first_ratios, ratio_section(loop.space)),
            gathers=(self._first, self._migrate(loop.model)),
        )

    def _has_signal(self) -> bool:
        """Noise that happens to stack looks flat in any model, and would outvote a weaker signal."""
        count, sums = self._first.grid.x.count, np.zeros((4, self._first.grid.z.count))
        for plane in range(count)[parallel.even_share(count)]:
            sums += flatness_sums(self._first.read(slice(plane, plane + 1), slice(None)))
        flatness = Flatness.of(parallel.total(sums))
        return flatness.signal >= self.options.min_signal * flatness.by_chance

    def _parameters(self, frozen: np.ndarray | None) -> GridParameters:
        options = self.options
        assert options.grid and options.velocity_bounds
        nodes = self.start.grid.with_steps(options.grid)
        log.say(
            f"semblance: every {options.spacing:g} m over {options.aperture:g} m, in at most "
            f"{self._scanner.mebibytes:.0f} of {options.memory:g} MiB"
        )
        say_departure(self._first, as_one=True)
        defaults.describe(nodes, options)
        return GridParameters(nodes, options.velocity_bounds, frozen)
