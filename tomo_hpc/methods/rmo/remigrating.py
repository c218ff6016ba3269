"""Tomography against one near offset of each event, with no zero-offset data.

Both methods demigrate the picks once, in the migration model, and map-migrate those invariants in
every new model. A pick's time is fixed, so a change δm moves its image along the normal by
−D δm / E, where D is the derivative of its rays' time and E that with the reflector's shift.
"""

from dataclasses import replace

import numpy as np

from tomo_hpc.inversion.method import Evaluation
from tomo_hpc.methods.rmo.events import Events
from tomo_hpc.methods.rows import RayContribution, evaluation
from tomo_hpc.options.tomography import RmoTomographyOptions
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import ROUGH, depth_below
from tomo_hpc.rays.status import RayStatus, failing, first_failure

_SHORT_RAY = 0.005  # s


class _Remigrating:
    """There is a row for every pick but each event's reference, which `near_offset` chooses.

    It is made on all ranks together.
    """

    def __init__(self, events: Events, migration: Medium, options: RmoTomographyOptions) -> None:
        events.check_near(options.near_offset)
        self._events, self._near = events, events.closest_to(options.near_offset or 0.0)
        self._largest_shift = options.max_shift or events.default_max_shift
        statuses = np.zeros(len(events.event), np.uint8)
        self._invariants = demigrate(
            migration, events.images(), events.offsets, statuses, levels=events.levels
        )
        self._rows = np.setdiff1d(np.arange(len(statuses)), self._near)
        self._reference = self._near[events.event[self._rows]]
        self.data = events.data(self._rows)


class NearOffset(_Remigrating):
    """Time residuals at the reference offset.

    From the point that a pick images at, the reference offset is modelled: a time t0h, with the
    derivatives B and C. The residual is the reference's own time at that midpoint, minus t0h, and
    the row is A = B − (C / E) D. No reflector depth is an unknown. These stand for the
    method's equations 2 and 4, and were derived from its description in words.
    """

    def evaluate(self, medium: Medium) -> Evaluation:
        images, imaging = migrate(medium, self._invariants, levels=self._events.levels, slack=ROUGH)
        own = images[self._rows]
        rays = imaging[self._rows]
        observed = self._invariants[self._reference]
        usable = first_failure(observed.status, rays.status)
        modelled = demigrate(
            medium,
            own,
            self._events.offsets[self._reference],
            usable,
            levels=self._events.levels,
            slack=ROUGH,
        )

        shift = modelled.midpoint - observed.midpoint
        status = first_failure(
            modelled.status, failing(np.hypot(*shift.T) > self._largest_shift, RayStatus.DISTANT)
        )
        # The mean of both slopes carries the time there with its curvature.
        t0 = observed.time + ((observed.slope + modelled.slope) / 2 * shift).sum(axis=1)
        ratio = modelled.shift_derivative(own) / rays.shift_derivative(own)  # C / E
        terms = [
            RayContribution.pairs(own, modelled, np.ones(len(status))),  # B
            RayContribution.pairs(own, rays, -ratio),  # −(C / E) D
        ]
        return evaluation(t0 - modelled.time, status, terms, images[self._near])


class FloatingDatum(_Remigrating):
    """Each offset's depth row and residual, minus the reference's.

    Both are multiplied by the reference's ∂T/∂z. Left in metres, the misfit would favour slow
    models, in which everything is shallower. The "floating datum" is that reference, and has nothing
    to do with the floating datum of statics.
    """

    def evaluate(self, medium: Medium) -> Evaluation:
        images, imaging = migrate(medium, self._invariants, levels=self._events.levels, slack=ROUGH)
        own, rays = images[self._rows], imaging[self._rows]
        reference, reference_rays = images[self._reference], imaging[self._reference]

        distant = failing(
            np.hypot(*(own.position - reference.position)[:, :2].T) > self._largest_shift,
            RayStatus.DISTANT,
        )
        status = first_failure(reference_rays.status, rays.status, distant)
        scale = reference_rays.depth_derivative
        residual = scale * depth_below(reference, own)
        whole = RayContribution.pairs(reference, reference_rays, np.ones(len(status)))
        # The scale grows with the slowness at the reflector, as the time of a short ray there does.
        # Rows without that would shrink mere noise by slowing the rock around it.
        short = replace(whole.rays, time=np.full(len(whole.rays), _SHORT_RAY))
        terms = [
            RayContribution.pairs(own, rays, -scale / rays.depth_derivative),
            whole,
            RayContribution(short, whole.which, -residual / (2 * _SHORT_RAY)),
        ]
        return evaluation(residual, status, terms, images[self._near])
