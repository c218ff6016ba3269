"""Several terms of picks in one objective."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import LINE, linear_model, plane_picks
from tomo_hpc.inversion.gauss_newton import invert
from tomo_hpc.inversion.grid.parameterisation import GridParameterisation
from tomo_hpc.inversion.objective import Objective, PickTerm
from tomo_hpc.inversion.posterior.noise import Noise
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.options.uncertainty import UncertaintyOptions

PLANES = plane_picks(np.arange(500, 5501, 50), [0], 2400, [600, 1100, 1600])
OPTIONS = StackTomographyOptions(iterations=4, scales=[(800, 800, 800)])
LEFT, RIGHT = np.s_[20:35, 0, 4:28], np.s_[85:100, 0, 4:28]


def term(picks, **keys):
    return PickTerm(StackTomography(picks, LINE, OPTIONS), **keys)


def run(*terms):
    objective = Objective(terms)
    start = linear_model(LINE, 2200)
    return invert(objective, GridParameterisation(objective.data, start, OPTIONS))


def test_picks_split_into_two_terms_are_both_fitted():
    left, right = PLANES[PLANES.x < 3000], PLANES[PLANES.x >= 3000]
    result = run(term(left), term(right))
    for side in (LEFT, RIGHT):
        assert result.model.vp[side].mean() == pytest.approx(2400, rel=0.01)
        assert result.model.covered[side].all()
    assert result.history[-1].picks == len(result.pick_misfits[-1]) == len(PLANES)
    assert run(term(left)).model.vp[RIGHT].mean() < 2250, "one side says nothing of the other"

    numbers = np.arange(len(PLANES))
    noise = Noise.of(result.last, result.options, result.history, numbers, UncertaintyOptions())
    assert len(set(noise.keys)) == result.last.ray_sums().factors.shape[0]


@pytest.mark.parametrize(("errors", "velocity"), [((0.001, 0.02), 2400), ((0.02, 0.001), 2280)])
def test_of_two_terms_that_disagree_the_one_with_the_smaller_error_wins(errors, velocity):
    slower = replace(PLANES, vnmo=0.95 * PLANES.vnmo)
    result = run(term(PLANES, error=errors[0]), term(slower, error=errors[1]))
    assert result.model.vp[40:80, 0, 4:28].mean() == pytest.approx(velocity, rel=0.01)
