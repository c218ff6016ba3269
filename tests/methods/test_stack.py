from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from tests.methods import salt_earth
from tests.support import (
    CUBE,
    LINE,
    gradient_time,
    invert_grid,
    linear_model,
    plane_picks,
    points_of,
)
from tomo_hpc.data.grid import Frame
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.volumes import Model
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.methods.stack.datum import PickDatum
from tomo_hpc.methods.stack.moveout import observed_time
from tomo_hpc.methods.stack.neighbours import Trends, local_trends
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.reflection import Pairs
from tomo_hpc.rays.sensitivity import jacobian_blocks
from tomo_hpc.rays.status import RayStatus

ACROSS = np.arange(2400, 3601, 200)


def evaluate(picks, model, **options):
    method = StackTomography(picks, model.grid, StackTomographyOptions(**options))
    return method.evaluate(GridMedium.of(model))


@pytest.mark.parametrize("misfit", ["rays", "hyperbola"])
@pytest.mark.parametrize("azimuth", [90.0, 35.0])
def test_true_model_fits_dipping_planes_on_a_rotated_utm_grid(misfit, azimuth):
    frame = Frame((512_000.0, 6_100_000.0), 27.0)
    local = plane_picks(ACROSS, ACROSS, 2400, [900, 1600], dip=20, azimuth=azimuth)
    (x, y), (dtdx, dtdy) = frame.to_map(local.position).T, (local.slope @ frame.rotation).T
    picks = replace(local, x=x, y=y, dtdx=dtdx, dtdy=dtdy, azimuth=local.azimuth + 27)
    fit = evaluate(picks, linear_model(replace(CUBE, frame=frame), 2400), misfit=misfit)
    assert fit.kept.all()
    assert np.abs(fit.residual).max() < 2e-5


def test_an_nmo_ellipse_holds_in_every_azimuth():
    picks = plane_picks(ACROSS, ACROSS, 2400, [1200], dip=25)
    model = linear_model(CUBE, 2400)
    ellipse = evaluate(replace(picks, vnmo_cross=np.full(len(picks), 2400.0)), model, misfit="rays")
    circle = evaluate(replace(picks, azimuth=None), model, misfit="rays")
    assert len(ellipse.residual) == 3 * 8 * len(picks)
    assert np.abs(ellipse.residual).max() < 2e-5 < 5e-3 < np.abs(circle.residual).max()


def test_eta_follows_the_long_offsets_of_a_gradient():
    top, gradient, depth = 1600, 1.0, 1500
    base = top + gradient * depth
    t0 = 2 * np.log(base / top) / gradient
    second, fourth = ((base**n - top**n) / (n * gradient) / (t0 / 2) for n in (2, 4))
    columns = (3000, 0, t0, 0, 0, np.sqrt(second), 2600)
    picks = StackPicks(*(np.array([float(value)]) for value in columns))
    model = linear_model(LINE, top, (0, 0, gradient))
    plain = evaluate(picks, model, misfit="rays")
    with_eta = evaluate(replace(picks, eta=np.array([(fourth / second**2 - 1) / 8])), model)
    # The hyperbola's error is of fourth order in offset, and what eta leaves is of sixth.
    assert np.log2(plain.residual[5] / plain.residual[2]) == pytest.approx(4, abs=0.3)
    assert np.log2(with_eta.residual[5] / with_eta.residual[2]) == pytest.approx(6, abs=0.6)
    assert (np.abs(with_eta.residual) < np.abs(plain.residual) / 2).all()


def test_distant_midpoints_are_dropped():
    picks = plane_picks([3000], [0], 2400, [1200], dip=30)
    fit = evaluate(picks, linear_model(LINE, 2400), misfit="rays", max_midpoint_shift=50)
    # The midpoint of a pair lies h² sin(2 dip) / (2 D) from its normal ray, to first order.
    assert list(fit.status) == [RayStatus.KEPT] * 4 + [RayStatus.DISTANT] * 4


def test_trends_carry_time_and_velocity_to_another_midpoint_despite_outliers():
    def event(x, y):
        t0 = 1.5 + 4e-8 * x**2 - 3e-8 * x * y + 1e-4 * y
        return StackPicks(x, y, t0, 8e-8 * x - 3e-8 * y, 1e-4 - 3e-8 * x, 2500 * np.exp(4e-5 * x))

    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(-1000.0, 1001, 200)] * 2))
    picks = event(x, y)
    noisy = replace(picks, vnmo=picks.vnmo * np.where(np.arange(len(x)) % 9 == 1, 0.85, 1))
    centre = picks[(x == 0) & (y == 0)]
    shift, offset = np.array([[250.0, -150]]), np.array([[2000.0, 0]])
    there = event(*shift.T)
    exact = np.sqrt(there.t0**2 + 2000**2 / there.vnmo**2)
    flat = Trends(np.zeros((1, 2, 2)), np.zeros((1, 2)))

    def time(trends, offset):
        pairs = Pairs.untraced(np.zeros(1, "u1"))
        pairs.stations[0] = np.c_[np.r_[shift - offset / 2, shift + offset / 2], np.zeros(2)]
        return observed_time(centre, trends, PickDatum.of(centre, CUBE), pairs)

    assert abs(time(local_trends(centre, noisy, 700, 2), offset) - exact) < 5e-5
    assert abs(time(flat, 0 * offset) - there.t0) > 3e-3


@pytest.mark.parametrize("misfit", ["rays", "hyperbola"])
@pytest.mark.parametrize("grid", [CUBE, LINE])
def test_rows_converge_to_finite_differences(grid, misfit):
    """What the rows leave unexplained must fall with the square of the change."""
    picks = plane_picks(ACROSS, [0] if grid.is_line else ACROSS, 2400, [900, 1800], dip=15)
    model = linear_model(grid, 2400)
    x, y, z = np.moveaxis(points_of(grid) / 3000, -1, 0)
    shape = 1 + z + 0.5 * x * z - 0.3 * y  # every basis in use holds this exactly
    fit = evaluate(picks, model, misfit=misfit)
    rows = sparse.vstack(list(jacobian_blocks(GridMedium.of(model), fit.sums, grid)))
    errors = []
    for size in (0.04, 0.02, 0.01):
        changed = Model(grid, (model.vp * np.exp(size * shape)).astype("f4"))
        actual = fit.residual - evaluate(picks, changed, misfit=misfit).residual
        errors.append(np.linalg.norm(actual - rows @ (size * shape.ravel())))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.2)
    assert errors[-1] < 0.03 * np.linalg.norm(actual)


def test_rows_see_a_local_lens():
    picks = plane_picks(ACROSS, ACROSS, 2400, [1800], dip=10)
    model = linear_model(CUBE, 2400)
    lens = 0.002 * np.exp(-(((points_of(CUBE) - [3000, 3000, 800]) / 700) ** 2).sum(axis=-1))
    fit = evaluate(picks, model)
    rows = sparse.vstack(list(jacobian_blocks(GridMedium.of(model), fit.sums, CUBE)))
    up, down = (
        evaluate(picks, Model(CUBE, (2400 * np.exp(s * lens)).astype("f4"))) for s in (1, -1)
    )
    actual = (down.residual - up.residual) / 2
    assert np.linalg.norm(actual - rows @ lens.ravel()) < 0.03 * np.linalg.norm(actual)


def test_a_sharp_salt_pillow_is_found_from_noisy_picks_with_the_defaults():
    grid, options = salt_earth.grid_of(is_line=True), StackTomographyOptions()
    picks, start = salt_earth.noisy(salt_earth.picks_of(grid, 100)), salt_earth.start(grid)
    model = invert_grid(StackTomography(picks, grid, options), start, options).model
    before, after = salt_earth.errors(start), salt_earth.errors(model)
    # No smooth model has the salt's edges, so it is judged by its mean and by what lies below it.
    assert after["salt"] == pytest.approx(4500, rel=0.1) and before["salt"] < 3000
    assert after["depth"] < 0.02 * 4200 < before["depth"] / 5
    assert after["overburden"] < 0.03 < before["overburden"]


def test_a_best_fit_velocity_biases_the_rays_misfit_but_not_the_hyperbola():
    top, gradient, depth, offsets = 1600, 1.0, 1500, np.linspace(0, 2600, 9)
    legs = np.column_stack([offsets / 2, np.full(9, depth)])
    times = 2 * gradient_time(legs, 0, top, top + gradient * depth, gradient)
    vnmo = np.sqrt((offsets**4).sum() / (offsets**2 @ (times**2 - times[0] ** 2)))
    picks = StackPicks(*np.array([[3000, 0, times[0], 0, 0, vnmo, 2600]]).T)
    model = linear_model(LINE, top, (0, 0, gradient))
    rays, hyperbola = (evaluate(picks, model, misfit=name) for name in ("rays", "hyperbola"))
    assert rays.residual == pytest.approx(
        (np.hypot(times[0], offsets / vnmo) - times)[1:], abs=5e-5
    )
    assert hyperbola.kept.all()
    assert np.abs(hyperbola.residual).max() < 5e-5 < 1e-3 < np.abs(rays.residual).max()
