"""The model's update gives the same on any number of ranks, each of which does only its share."""

import numpy as np
import pytest

from benchmarks.update_counts import ITERATIONS, busiest
from tests.support import on_ranks

UPDATE = """
from dataclasses import replace
import numpy as np
from tomo_hpc import parallel
from tomo_hpc.data.drape import Drape
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.linear.dip_smoother import DipSmoother, dip_field
from tomo_hpc.parallel import memory
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.reflection import Elements

memory._SMALLEST_SHARED_BYTES, random, found = 100, np.random.default_rng(0), dict()

def drawn(parameters):
    whole = random.normal(0, 0.02, len(parameters.names) * parameters.nodes.size)
    return whole[parameters.first_unknown :][: parameters.local_size]

for case, shape in enumerate([(23, 18, 12), (3, 21, 12), (5, 1, 12), (2, 30, 12)]):
    grid = Grid(*(Axis(0, 50, count) for count in shape))
    surface = random.uniform(-20, 120, shape[:2]) if case % 2 else None
    vp = random.uniform(2000, 2010, shape).astype("f4")
    vp[shape[0] * 2 // 3 :, shape[1] * 2 // 3 :, 7:] = 4000
    model, frozen = Model(grid, vp, surface=surface), random.random(shape) < 0.1
    drape = Drape(grid, surface, 50, 100) if case == 3 else None
    nodes = drape.nodes((70, 70, 70)) if drape else grid.with_steps((70, 70, 70))
    fine = GridParameters(nodes, (1900, 4100), frozen, ("vp", "epsilon"), drape)
    coarse = replace(fine, nodes=nodes.with_steps((150, 150, 150)))
    change = fine.total([coarse, fine], [drawn(coarse), drawn(fine)])
    new = fine.updated(model, change)
    medium = GridMedium.of(new, 0.004)

    points, dips = random.uniform(0, 50, (60, 3)) * shape, random.normal(0, 0.5, (60, 2))
    own = slice(None) if parallel.rank() == parallel.size() - 1 else slice(0)
    dips = dip_field(nodes, Elements.dipping(points, dips)[own])
    smoothed = DipSmoother(nodes, (300, 300, 150), dips).apply(fine.split(change)[1])
    shares = dict(change=change, dip=dips[1], smoothed=smoothed, at_nodes=fine.at_nodes(new))
    arrays = {name: parallel.gather_all(values.ravel()) for name, values in shares.items()}
    arrays |= dict(velocity=medium.velocity, thomsen=medium.thomsen, divisions=medium.divisions)
    arrays |= new.fields() | dict(rms=fine.change(model, new))
    found |= {f"{name} {case}": values for name, values in arrays.items()}
if parallel.rank() == parallel.size() - 1:
    np.savez(PATH, **found)
"""


def test_blocks_of_an_update_join_up_to_what_one_rank_makes(tmp_path):
    for ranks in (1, 7):
        on_ranks(ranks, f"PATH = '{tmp_path}/{ranks}'" + UPDATE)
    alone, shared = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 7))
    assert len(np.unique(alone["divisions 0"])) > 1
    for name, values in alone.items():
        assert shared[name] == pytest.approx(values, rel=1e-6, abs=1e-9), name


@pytest.mark.long
def test_work_falls_with_the_ranks_and_messages_grow_as_their_logarithm(tmp_path):
    few, many = (busiest(ranks, tmp_path) for ranks in (2, 8))
    for work in ("nonzeros", "smoothed", "updated"):
        assert 0 < many[work] < 1.15 * few[work] / 4, work
    products = 2 * (ITERATIONS + 2)
    assert 0 < many["smoother messages"] <= 2 * np.log2(8) * products
    assert 0 < many["matrix messages"] <= many["neighbours"] * products
    assert many["neighbours"] <= 4
