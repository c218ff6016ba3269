import numpy as np
import pytest
from scipy import sparse

from tests.support import CUBE, on_ranks, points_of
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.inversion.grid.refining import refined
from tomo_hpc.inversion.linear.irls import solve_scales
from tomo_hpc.inversion.linear.lsqr import System
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.linear.problem import LinearProblem, RobustRows
from tomo_hpc.inversion.linear.triangle import Triangle
from tomo_hpc.options.tomography import InversionOptions


@pytest.mark.parametrize("ranks", [1, 3, 7])
def test_distributed_operators_match_dense_algebra(ranks):
    on_ranks(
        ranks,
        """
        import numpy as np
        from scipy import sparse
        from tomo_hpc import parallel
        from tomo_hpc.data.grid import Axis, Grid
        from tomo_hpc.inversion.linear.lsqr import System, solve
        from tomo_hpc.inversion.linear.matrix import Matrix
        from tomo_hpc.inversion.linear.slabs import Slabs
        from tomo_hpc.inversion.linear.triangle import Triangle

        def triangle(count, width):
            weights = np.maximum(width - np.abs(np.subtract.outer(*[np.arange(count)] * 2)), 0)
            return weights / weights.sum(axis=1, keepdims=True)

        # A line of two planes leaves ranks with no unknowns, and other planes are cut along y.
        # With thirteen on three ranks, the smoother needs only the planes of its neighbours.
        for shape in ((7, 4, 6), (2, 1, 9), (2, 7, 3), (3, 5, 1), (13, 2, 3)):
            grid, random = Grid(*(Axis(0, 10, n) for n in shape)), np.random.default_rng(0)
            slabs, smoother = Slabs(shape), Triangle(grid, (30, 90, 20))
            x, y, z = map(triangle, shape, (3, 9, 2))
            dense = np.kron(np.kron(x, y), z)
            own = lambda values: values.reshape(shape)[slabs.owned].ravel()
            model = random.normal(size=grid.size)
            assert np.allclose(smoother.apply(own(model)), own(dense @ model))
            assert np.allclose(smoother.adjoint(own(model)), own(dense.T @ model))

            whole = sparse.csr_array(random.normal(size=(40, grid.size)))
            left, data = random.uniform(1, 2, (2, 40))
            right = random.uniform(1, 2, grid.size)
            # The first of several ranks has no rows.
            bounds = [0, *np.linspace(0, 40, parallel.size(), dtype=int)[:-1], 40]
            rows = slice(*bounds[parallel.rank() :][:2])
            operator = left[:, None] * (whole @ dense) * right
            exact = np.linalg.solve(operator.T @ operator + 4 * np.eye(grid.size), operator.T @ data)
            with Matrix([whole[rows]], slabs.local_size) as matrix:
                system = System(left[rows], matrix, smoother, own(right))
                assert np.allclose(solve(system, data[rows], 2, own(model), 300), own(exact), atol=1e-5)
        """,
    )


@pytest.mark.parametrize("ranks", [1, 3])
def test_compact_and_aij_storage_give_the_same_products_and_solutions(ranks):
    on_ranks(
        ranks,
        """
        from functools import partial
        from types import SimpleNamespace
        from unittest import mock
        import numpy as np
        from scipy import sparse
        from tomo_hpc import parallel
        from tomo_hpc.inversion.linear import tiles
        from tomo_hpc.inversion.linear.lsqr import System, solve
        from tomo_hpc.inversion.linear.matrix import Matrix
        from tomo_hpc.inversion.linear.petsc import petsc_options

        # A band, so that windows overlap in part, with empty rows and columns that end mid-tile.
        random, close = np.random.default_rng(0), partial(np.allclose, rtol=0, atol=1e-10)
        dense = random.normal(size=(90, 61)).astype(np.float32).astype(float)
        dense *= (random.random(dense.shape) < 0.6) & (np.arange(90) % 7 > 0)[:, None]
        dense *= np.abs(np.arange(61) - np.arange(90)[:, None] * 61 / 90) < 12
        weights, data = random.integers(0, 3, 90) / 2, random.normal(size=90)
        model, operator = random.normal(size=61), weights[:, None] * dense
        exact = np.linalg.solve(operator.T @ operator + np.eye(61), operator.T @ data)

        rows, own = parallel.even_share(90), parallel.even_share(61)
        blocks = [sparse.csr_array(part) for part in np.split(dense[rows], [0, 5, 6, 18])]
        last = blocks[-1]  # is left unsorted
        order = np.lexsort((-last.indices, last.tocoo().row))
        blocks[-1] = sparse.csr_array((last.data[order], last.indices[order], last.indptr), last.shape)
        same, size = SimpleNamespace(apply=np.copy, adjoint=np.copy), len(model[own])
        tiles._PART_BYTES, early = 200, []
        for storage in ("compact", "aij"):
            with Matrix(blocks, size, storage) as matrix:
                assert matrix.nonzeros == np.count_nonzero(dense)
                assert close(matrix.apply(model[own]), (dense @ model)[rows])
                assert close(matrix.adjoint(data[rows]), (data @ dense)[own])
                found = matrix.residual_and_gradient(weights[rows], model[own], data[rows])
                residual = operator @ model - data
                assert close(found[0], residual[rows]) and close(found[1], (residual @ operator)[own])

                system = System(weights[rows], matrix, same, np.ones(size))
                solved = partial(solve, system, data[rows], 1.0, model[own])
                with mock.patch.object(System, "adjoint", side_effect=AssertionError):
                    early.append(solved(8))  # LSQR needs no product but the fused ones
                for options in ({}, {"ksp_type": "cgls"}):
                    with petsc_options(options):
                        assert np.allclose(solved(200), exact[own], atol=1e-4)
        assert close(*early)
        """,
    )


def test_the_dip_smoother_follows_beds_with_an_exact_adjoint_on_any_ranks(tmp_path):
    for ranks in (1, 3):
        on_ranks(
            ranks,
            f"""
            import numpy as np
            from tomo_hpc import parallel
            from tomo_hpc.data.grid import Axis, Grid
            from tomo_hpc.inversion.linear.dip_smoother import DipSmoother
            from tomo_hpc.inversion.linear.slabs import Slabs

            grid = Grid(Axis(0, 50, 21), Axis(0, 50, 2), Axis(0, 25, 61))
            slabs, random = Slabs(grid.shape), np.random.default_rng(0)
            own = lambda values: values[slabs.owned].ravel()
            whole = lambda values: parallel.gather_all(values).reshape(grid.shape)
            dips = random.uniform(-1, 1, (2, *grid.shape))[(slice(None), *slabs.owned)]
            smoother = DipSmoother(grid, (400, 150, 75), dips)
            a, b = (own(random.normal(size=grid.shape)) for _ in range(2))
            products = parallel.total([smoother.apply(a) @ b, a @ smoother.adjoint(b)])
            assert np.isclose(*products, rtol=1e-11)
            assert np.allclose(smoother.apply(0 * a + 3), 3)
            np.save("{tmp_path}/{ranks}_%d" % parallel.rank(), whole(smoother.apply(a)))

            spike = np.zeros(grid.shape)
            spike[10, :, 30] = 1
            dips[0], dips[1] = 0.5, 0
            spread = whole(DipSmoother(grid, (400, 150, 25), dips).apply(own(spike)))
            assert list(spread[6:15, 0].argmax(axis=1)) == list(range(26, 35))
            """,
        )
    assert np.allclose(np.load(tmp_path / "1_0.npy"), np.load(tmp_path / "3_2.npy"), atol=1e-6)


@pytest.mark.parametrize("norm", [1.0, 1.25, 1.5, 2.0])
def test_irls_finds_the_lp_centre_of_skewed_data(norm):
    data = np.random.default_rng(0).exponential(size=2000)
    trials = np.linspace(0.5, 1.5, 2001)
    centre = trials[np.argmin((np.abs(data - trials[:, None]) ** norm).sum(axis=1))]
    smoother = Triangle(Grid(*[Axis(0, 1, 1)] * 3), (1, 1, 1))
    options = InversionOptions(norm=norm, outlier_scale=None, damping=0, irls_iterations=30)
    with Matrix([sparse.csr_array(np.ones((2000, 1)))], 1) as matrix:
        kept = np.ones(2000, bool)
        problem = LinearProblem.of([RobustRows(data, np.ones(2000), 1.0, kept, ~kept)])
        system = System(np.ones(2000), matrix, smoother, np.ones(1))
        [[found]], _ = solve_scales(problem, [system], options)
    assert found == pytest.approx(centre, abs=0.02)


def test_each_scale_fits_what_all_broader_ones_left():
    # With no damping, a scale that reaches only some unknowns is their least-squares fit.
    random, kept = np.random.default_rng(0), np.ones(30, bool)
    dense, left = random.normal(size=(30, 6)).astype("f4").astype(float), random.normal(size=30)
    reaches = [np.arange(6) < count for count in (2, 4, 6)]
    smoother = Triangle(Grid(Axis(0, 1, 1), Axis(0, 1, 1), Axis(0, 1, 6)), (1, 1, 1))
    options = InversionOptions(norm=2, outlier_scale=None, damping=0)
    with Matrix([sparse.csr_array(dense)], 6) as matrix:
        problem = LinearProblem.of([RobustRows(left, np.ones(30), 1.0, kept, ~kept)])
        systems = [System(np.ones(30), matrix, smoother, 1.0 * reach) for reach in reaches]
        changes, _ = solve_scales(problem, systems, options)
    for change, reach in zip(changes, reaches, strict=True):
        exact = np.linalg.lstsq(dense * reach, left, rcond=None)[0]
        assert change == pytest.approx(exact, abs=1e-4)
        left = left - dense @ exact


@pytest.mark.parametrize("outlier_scale", [None, 3.0])
def test_the_misfit_of_gaussian_noise_is_its_deviation(outlier_scale):
    noise = np.random.default_rng(0).normal(0, 0.004, 100_000)
    assert Misfit(1.5, outlier_scale).size(noise, np.ones(len(noise))) == pytest.approx(0.004, 0.01)


def test_refining_keeps_a_linear_update_to_the_edges():
    nodes = CUBE.with_steps((700, 450, 330))
    found = refined(points_of(nodes) @ [1, 2, 3], nodes, CUBE)
    assert np.allclose(found, points_of(CUBE) @ [1, 2, 3], atol=0.02)
