"""VTI rays in all three media, against truth that does not use the program's Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from tests.support import CUBE, layers_of, linear_model, points_of, tau_p, vti_model
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.rays.column import Column
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Rays
from tomo_hpc.rays.reflection import Elements, two_point_pairs
from tomo_hpc.rays.sensitivity import RaySums, jacobian_blocks
from tomo_hpc.rays.status import RayStatus

COUNT = 60
RANDOM = np.random.default_rng(0)
OFFSETS = RANDOM.uniform(-1500, 1500, (COUNT, 2))
PLACED = np.zeros(COUNT, np.uint8)
DIPPING = Elements.dipping(
    RANDOM.uniform(-300, 300, (COUNT, 3)) + np.array([3000, 3000, 2000]),
    RANDOM.uniform(-0.25, 0.25, (COUNT, 2)),
)


def media(top, gradient, delta, epsilon):
    model = vti_model(linear_model(CUBE, top, (0, 0, gradient)), delta, epsilon)
    fine = model.on(Grid(Axis(0, 1, 1), Axis(0, 1, 1), Axis(0.0, 2.0, 1501)))
    return [
        GridMedium.of(model),
        LayeredMedium(layers_of([(top, gradient, delta, epsilon)], [])),
        Column.of(fine, np.zeros(2)),
    ]


def upgoing(medium, depth, slopes):
    position = np.tile([3000.0, 3000, depth], (len(slopes), 1))
    slowness = np.column_stack([slopes, -medium.rock(position).vertical_slowness(slopes)])
    return medium.trace(Rays(position, slowness, np.full(len(slopes), np.inf)))


@pytest.mark.parametrize("medium", media(2400, 0, 0.2, 0.2))
def test_elliptical_reflections_match_the_closed_form(medium):
    """Shrinking x and y by √(1 + 2ε) makes the medium isotropic, and the mirror image exact."""
    pairs, shrink = (
        two_point_pairs(medium, DIPPING, OFFSETS, PLACED),
        np.array([1.4**-0.5, 1.4**-0.5, 1]),
    )
    source, receiver = (np.pad(pairs.surface[:, k], ((0, 0), (0, 1))) * shrink for k in (0, 1))
    normal = DIPPING.normal / shrink
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    mirrored = source - 2 * ((source - DIPPING.position * shrink) * normal).sum(1)[:, None] * normal
    assert (pairs.status == RayStatus.KEPT).all()
    assert np.abs(pairs.offset - OFFSETS).max() < 1
    assert np.abs(pairs.time - np.linalg.norm(receiver - mirrored, axis=1) / 2400).max() < 1e-5


@pytest.mark.parametrize("medium", media(1800, 0.6, -0.05, 0.25))
def test_anelliptic_times_match_the_tau_p_integral(medium):
    slopes = np.outer(np.linspace(0, 2.3e-4, 12), [0.6, 0.8])
    ends, statuses = upgoing(medium, 2000, slopes)
    z = np.arange(0.5, 2000)
    distance, time = tau_p(np.hypot(*slopes.T), 1800 + 0.6 * z, -0.05, 0.25, 1.0)
    assert (statuses == RayStatus.KEPT).all()
    assert np.abs(np.hypot(*(ends.position[:, :2] - 3000).T) - distance).max() < 0.2
    assert np.abs(ends.time - time).max() < 5e-5


def test_refraction_at_flat_bases_matches_the_tau_p_integral():
    rows = np.array(
        [(2000, 0, 0.1, 0.2), (9999, 0, 0, 0), (2900, 0, -0.1, 0.05), (2500, 0, 0, 0.3)]
    )
    medium = LayeredMedium(layers_of(rows, [700, 700, 1500]))
    slopes = np.outer(np.linspace(0, 2.6e-4, 12), [1, 0])
    ends, _ = upgoing(medium, 2100, slopes)
    velocity, _, delta, epsilon = rows[[0, 2, 3]].T
    distance, time = tau_p(slopes[:, 0], velocity, delta, epsilon, np.array([700, 800, 600]))
    assert np.abs(ends.position[:, 0] - 3000 - distance).max() < 0.05
    assert np.abs(ends.time - time).max() < 1e-5


def test_rays_shorten_their_steps_at_a_sharp_contrast_on_a_grid():
    model = layers_of([(2000, 0, 0.1, 0.2), (3300, 0, 0, 0.05)], [925]).gridded()
    slopes = np.outer(np.linspace(0, 2.4e-4, 12), [1, 0])
    (ends, _), (finely, _) = (upgoing(GridMedium.of(model, s), 2100, slopes) for s in (None, 5e-4))
    assert np.abs(ends.time - finely.time).max() < 1e-4


def test_a_columns_table_matches_the_tau_p_integral():
    column, z = media(1800, 0.6, -0.05, 0.25)[2], np.arange(0.5, 1500)
    distance, time = tau_p(np.linspace(0, 2.8e-4, 30), 1800 + 0.6 * z, -0.05, 0.25, 1.0)
    table = column.mean_slowness(np.array([0, 700.0, 1500]), 10.0, 400)[:, 2]
    found = np.interp(distance, 10 * np.arange(400), table) * np.hypot(distance, 1500)
    assert np.abs(found - time).max() < 5e-5


BLOCKY = layers_of(
    [
        (lambda x, y: 1900 + 0.04 * x, 0.4, 0.05, 0.1),
        (lambda x, y: 2700 - 0.03 * y, 0.1, 0.1, 0.25),
        (2500, 0.3, -0.05, 0.05),
    ],
    [lambda x, y: 300 + 0.15 * x, lambda x, y: 1900 - 0.1 * x - 0.08 * y],
)


def times_in(medium):
    return demigrate(medium, DIPPING, OFFSETS, PLACED)


def change_of(before, after):
    """The time gained at a fixed source and receiver."""
    moved = (before.slope + after.slope) / 2 * (after.midpoint - before.midpoint)
    return after.time - before.time - moved.sum(axis=1)


def both_legs(pairs):
    return RaySums(pairs.legs(DIPPING), sparse.csr_array(np.eye(COUNT).repeat(2, axis=1)))


@pytest.mark.parametrize("name", ["vp", "delta", "epsilon"])
def test_grid_sensitivities_match_finite_differences(name):
    x, y, z = np.moveaxis(points_of(CUBE) / 3000, -1, 0)
    model = vti_model(linear_model(CUBE, 2000, (0.05, 0, 0.4)), 0.05 * z, 0.1 + 0.1 * x)
    shape, medium = 0.004 * (1 + z + 0.5 * x * z - 0.3 * y), GridMedium.of(model)
    before, names = times_in(medium), list(model.fields())
    rows = sparse.vstack(list(jacobian_blocks(medium, both_legs(before), CUBE, None, names)))
    field = model.fields()[name]
    changed = field * np.exp(shape) if name == "vp" else field + shape
    after = times_in(GridMedium.of(Model.of(CUBE, model.fields() | {name: changed.astype("f4")})))
    predicted = rows @ np.stack([shape * (name == other) for other in names], axis=2).ravel()
    assert np.linalg.norm(change_of(before, after) - predicted) < 0.02 * np.linalg.norm(predicted)


@pytest.mark.parametrize("layer", [0, 1])
@pytest.mark.parametrize("part", ["map", "gradient", "delta", "epsilon", "base"])
def test_layer_sensitivities_match_finite_differences_across_dipping_bases(layer, part):
    values, bases = np.zeros_like(BLOCKY.values), np.zeros_like(BLOCKY.bases)
    if part in ("map", "base"):
        (values if part == "map" else bases)[layer, :81] = np.random.default_rng(1).normal(1, 1, 81)
    else:
        values[layer, ["gradient", "delta", "epsilon"].index(part) - 3] = 0.002
    medium = LayeredMedium(BLOCKY)
    before = times_in(medium)
    rows = sparse.vstack(list(medium.jacobian_blocks(both_legs(before))))
    changed = replace(BLOCKY, values=BLOCKY.values + values, bases=BLOCKY.bases + bases)
    predicted, after = rows @ np.append(values, bases), times_in(LayeredMedium(changed))
    assert np.linalg.norm(change_of(before, after) - predicted) < 0.02 * np.linalg.norm(predicted)


@pytest.mark.parametrize("medium", [media(1800, 0.6, -0.05, 0.25)[0], LayeredMedium(BLOCKY)])
def test_map_migration_undoes_demigration(medium):
    images, _ = migrate(medium, times_in(medium))
    assert np.abs(images.position - DIPPING.position).max() < 0.1
