from dataclasses import replace

import numpy as np
import pytest

from tests.support import LINE, invert_grid, linear_model, plane_picks
from tomo_hpc.data.tables import concatenate
from tomo_hpc.errors import InputError
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks

EARTH = Earth(is_line=True)
PLANES = plane_picks(np.arange(1000, 5001, 50), [0], 2400, [600, 1100, 1600], dip=5)
LIT = np.s_[40:80, 0, 4:28]


def run(picks, start, frozen=None, **options):
    options = StackTomographyOptions(**options)
    return invert_grid(StackTomography(picks, start.grid, options), start, options, frozen)


@pytest.fixture(scope="module")
def picks():
    return stack_picks(EARTH, spacing=50)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strategy": "individual"},
        {"misfit": "rays"},
        {"damping": 0.01, "coverage_balance": 0.5},
    ],
)
def test_lenses_are_recovered(picks, options):
    result = run(picks, EARTH.start(), **options)
    assert EARTH.error(result.model) < 0.015 < 0.08 < EARTH.error(EARTH.start())
    assert np.all(np.diff([entry.misfit for entry in result.history]) <= 0)


def test_noise_and_multiples_are_not_fitted(picks):
    random = np.random.default_rng(3)
    factor = random.normal(1, 0.01, len(picks)) * np.where(random.random(len(picks)) < 0.1, 0.85, 1)
    result = run(replace(picks, vnmo=picks.vnmo * factor), EARTH.start())
    assert EARTH.error(result.model) < 0.022


def test_bounds_and_frozen_cells_hold():
    start = linear_model(LINE, 2100)
    frozen = np.broadcast_to(LINE.z.values < 300, LINE.shape).copy()
    vp = run(PLANES, start, frozen, velocity_bounds=(2000, 2300)).model.vp
    assert (vp[frozen] == 2100).all()
    assert vp.max() == 2300


def test_picks_of_no_weight_have_no_say():
    wrong = replace(PLANES, vnmo=PLANES.vnmo * 0.8)
    weight = np.repeat([1.0, 0, 0], len(PLANES))
    picks = replace(concatenate([PLANES, wrong, wrong]), weight=weight)
    assert np.abs(run(picks, linear_model(LINE, 2100)).model.vp[LIT] / 2400 - 1).max() < 0.01


def test_an_update_that_worsens_the_fit_is_refused():
    class Backwards(StackTomography):
        def evaluate(self, medium):
            fit = super().evaluate(medium)
            return replace(fit, residual=-fit.residual)

    start, options = linear_model(LINE, 2100), StackTomographyOptions(iterations=2)
    result = invert_grid(Backwards(PLANES, LINE, options), start, options)
    assert np.array_equal(result.model.vp, start.vp)


def test_petsc_options_reach_the_solver_and_do_not_linger(capfd):
    run(PLANES, linear_model(LINE, 2100), iterations=1, petsc={"ksp_view": None, "ksp_max_it": 7})
    assert "maximum iterations=7" in capfd.readouterr().out
    run(PLANES, linear_model(LINE, 2100), iterations=1)
    assert "maximum iterations" not in capfd.readouterr().out


def test_picks_that_no_ray_reaches_are_refused():
    with pytest.raises(InputError, match=r"no pick could be traced.*left model"):
        run(replace(PLANES, t0=PLANES.t0 + 5), linear_model(LINE, 2100))
