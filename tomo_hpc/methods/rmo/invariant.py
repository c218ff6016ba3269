"""Nonlinear tomography of depth-migrated invariants (Adler et al., 2008).

The migration model stays fixed, and so do the depths picked in it. For any other model:

1. each event is carried into it along its zero-offset rays, at constant zero-offset time;
2. specular pairs are traced from there, at the picks' offsets;
3. those pairs are map-migrated in the migration model, which says where they would have imaged
   (equation 9);
4. the residual is the picked depth there, minus that depth (equation 12).

Multiplied by ∂T/∂z of the migration model, the residual is a time (equation B-2), and the Jacobian's
row is that of stack tomography: source leg + receiver leg − 2 cos(θ) × normal ray (equation B-4).
Left in depth, the row is that of equation 14.
"""

from dataclasses import replace

import numpy as np

from tomo_hpc.inversion.method import Evaluation
from tomo_hpc.methods.rmo.events import Events
from tomo_hpc.methods.rows import evaluation, moving_reflector
from tomo_hpc.options.tomography import RmoTomographyOptions
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import ROUGH, depth_below
from tomo_hpc.rays.status import RayStatus, failing, first_failure
from tomo_hpc.rays.zero_offset import Arrivals


class Invariant:
    """The method for this rank's events. Both media must be in the events' frame."""

    def __init__(self, events: Events, migration: Medium, options: RmoTomographyOptions) -> None:
        self._events, self._migration = events, migration
        self._in_depth = options.residual == "depth"
        self._is_depth_free = options.zero_offset == "free" and not options.layers
        self._largest_shift = options.max_shift or events.default_max_shift
        self._arrivals, self._status = Arrivals.of(
            migration, events.zero_offset_images(), events.levels
        )
        self.data = events.data(slice(None), "m" if self._in_depth else "s")

    def evaluate(self, medium: Medium) -> Evaluation:
        """A row for each pick. Its residual (s or m) is positive where the pick is the deeper."""
        events, reflectors = self._events, self._arrivals.migrated(medium)
        located = first_failure(self._status, reflectors.status)
        elements, levels = reflectors.elements[events.event], events.levels
        pairs = demigrate(
            medium, elements, events.offsets, located[events.event], levels=levels, slack=ROUGH
        )
        images, imaging = migrate(self._migration, pairs, levels=levels, slack=ROUGH)
        picked = events.images()
        distance = np.hypot(*(images.position - picked.position)[:, :2].T)
        status = first_failure(
            imaging.status, failing(distance > self._largest_shift, RayStatus.DISTANT)
        )
        misfit = depth_below(picked, images)  # equation 12
        scale = 1 / imaging.depth_derivative if self._in_depth else np.ones(len(status))
        # Equation 14 in depth, and B-4 in time.
        terms = moving_reflector(reflectors, events.event, pairs, scale)
        residual = misfit * imaging.depth_derivative * scale  # in time, equation B-2
        fit = evaluation(residual, status, terms, reflectors.elements.where(located))
        if self._is_depth_free:
            return replace(fit, depth_derivative=imaging.depth_derivative * scale)
        return fit
