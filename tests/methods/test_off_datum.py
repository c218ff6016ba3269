"""The methods' residuals and rows, with stations on hills, in shot holes and on the seabed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from tests.methods.test_rmo import VARIANTS, method_for
from tests.support import (
    HIGH_CUBE,
    HIGH_LINE,
    RELIEFS,
    gradient_time,
    hills,
    linear_model,
    plane_picks,
    points_of,
    sea_floor,
)
from tomo_hpc.data.picks import RmoPicks
from tomo_hpc.data.volumes import Model
from tomo_hpc.data.wells import Checkshots
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.linear.triangle import Triangle
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.methods.wells import WellTies
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.sensitivity import jacobian_blocks

ACROSS = np.arange(2400.0, 3601, 200)


def assert_rows_match_finite_differences(method, model):
    grid, medium = model.grid, GridMedium.of(model)
    x, y, z = np.moveaxis(points_of(grid) / 3000, -1, 0)
    change = 0.004 * (1 + z + 0.5 * x * z - 0.3 * y)
    fit = method.evaluate(medium)
    rows = sparse.vstack(list(jacobian_blocks(medium, fit.sums, grid)))
    faster, slower = (
        method.evaluate(GridMedium.of(Model(grid, (model.vp * np.exp(s * change)).astype("f4"))))
        for s in (1, -1)
    )
    actual = (slower.residual - faster.residual) / 2
    assert np.mean(actual != 0) > 0.7
    assert np.linalg.norm(actual - rows @ change.ravel()) < 0.03 * np.linalg.norm(actual)


@pytest.mark.parametrize("relief", RELIEFS)
@pytest.mark.parametrize("grid", [HIGH_LINE, HIGH_CUBE])
def test_stack_picks_of_a_flat_reflector(grid, relief):
    picks = plane_picks(ACROSS, [0] if grid.is_line else ACROSS[2:5], 2400, [1800])
    levels = RELIEFS[relief].levels(grid)
    # Any flat levels will do for the picks' datum, since the statics are exact in one velocity.
    source, receiver = (np.full(len(picks), z) for z in levels.at(picks.position).mean(axis=0))
    picks = replace(
        picks,
        t0=picks.t0 - (source + receiver) / 2400,
        s_elevation=-source,
        g_elevation=-receiver,
        replacement_velocity=0 * source + 2400,
        levels=levels,
    )
    method, model = StackTomography(picks, grid, StackTomographyOptions()), linear_model(grid, 2400)
    fit = method.evaluate(GridMedium.of(model))
    assert fit.kept.all()
    assert np.abs(fit.residual).max() < 2e-4
    assert_rows_match_finite_differences(method, model)


@pytest.mark.parametrize("relief", RELIEFS)
@pytest.mark.parametrize("options", VARIANTS)
def test_rmo_rows(options, relief):
    """Flat gathers of a dipping plane, which the migration's own model must explain."""
    columns = np.meshgrid(ACROSS[::2], [3000], [100, 600, 1100, 1600], [70, 250], indexing="ij")
    x, y, offset, azimuth = (column.ravel().astype(float) for column in columns)
    z, levels = 1700 + 0.15 * (x - 3000), RELIEFS[relief].levels(HIGH_CUBE)
    picks = RmoPicks(np.full(len(x), "A"), x, y, offset, azimuth, z, 0 * z + 0.15, 0 * z)
    model = linear_model(HIGH_CUBE, 1900, (0.03, 0, 0.4))
    method, _ = method_for(replace(picks, levels=levels), model, **options)
    fit = method.evaluate(GridMedium.of(model))
    assert fit.kept.all()
    assert np.abs(fit.residual).max() < (0.3 if "residual" in options else 2e-4)
    assert_rows_match_finite_differences(method, model)


def test_checkshots_from_a_hillside():
    model, z = linear_model(HIGH_CUBE, 1900, (0, 0, 0.4)), np.array([600.0, 1200, 1800])
    receiver = np.column_stack([0 * z + 3000, 0 * z + 3000, z])
    source = np.tile([3500.0, 2900, hills(np.array([3500.0, 2900]))], (3, 1))
    velocities = (1900 + 0.4 * (end[:, 2] + 300) for end in (source, receiver))
    time = gradient_time(source, receiver, *velocities, 0.4)
    shots = Checkshots(np.full(3, "W"), *receiver.T, time, *source.T[:2], source_z=source[:, 2])
    wells = WellTies(HIGH_CUBE, {}, None, shots)
    assert np.abs(wells.evaluate(GridMedium.of(model)).residual).max() < 2e-4
    assert_rows_match_finite_differences(wells, model)


def test_the_smoother_stays_below_the_seabed_and_has_an_exact_adjoint():
    grid, random = HIGH_LINE, np.random.default_rng(0)
    floor = sea_floor(grid.surface_points())
    model = replace(linear_model(grid, 2000), seabed=floor)
    smoother = GridParameters(grid, (1, 9999)).below_floor(Triangle(grid, (600, 600, 400)), model)
    water = (grid.z.values + grid.z.step <= floor[..., None]).ravel()
    assert smoother.apply(np.where(water, 50.0, 1.0))[~water] == pytest.approx(1)
    one, other = random.normal(size=(2, grid.size))
    assert other @ smoother.apply(one) == pytest.approx(one @ smoother.adjoint(other), rel=1e-6)
