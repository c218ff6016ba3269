"""How a migration is shared: the plan for a survey of 490 GB, and teams of real ranks."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import LINE, end_on, linear_model, on_ranks, run_here, write_shots
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.stations import Elevations, Stations, Terrain
from tomo_hpc.data.survey import Gathers, Survey
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.imaging.defaults import resolve, with_whole_record
from tomo_hpc.imaging.migration import Migration
from tomo_hpc.imaging.tiling import Blocks
from tomo_hpc.options.imaging import MigrateOptions

TRACES, KNOWN = 48_000_000, 40_000


def large_migration(length, breadth, step):
    """Of 5 s at 2 ms, in all azimuths out to 6 km. Its traces repeat a few, and have no samples."""
    random, size = np.random.default_rng(0), np.array([length, breadth])
    midpoint = random.uniform(0, size, (KNOWN, 2))
    half = 3000 * np.sqrt(random.random(KNOWN)) * np.exp(2j * np.pi * random.random(KNOWN))
    half = np.column_stack([half.real, half.imag])
    x, y = (Axis(0.0, step, round(side / step)) for side in size)
    grid = Grid(x, y, Axis(0.0, 0.002, 2500))
    stations, *ends = Stations.of_traces(
        midpoint - half, midpoint + half, Elevations.unknown(KNOWN), 0.0
    )
    order = np.tile(np.arange(KNOWN, dtype=np.int32), TRACES // KNOWN)
    starts = np.linspace(0, TRACES, x.count * y.count + 1).astype(int)
    survey = Survey(
        grid, stations, Terrain.of(stations, grid, 6000), *ends, ends[0], order, starts, None
    )
    model = linear_model(
        replace(grid.with_steps((1000, 1000, 1)), z=Axis(0.0, 50.0, 201)), 1800, (0, 0, 0.45)
    )
    gathers, options = Gathers(survey, None), with_whole_record(MigrateOptions(), survey, model)
    return Migration(gathers, model, resolve(options, gathers, model, 1 / 30), 1 / 30)


@pytest.mark.parametrize("shape", [(20e3, 20e3, 25), (40e3, 10e3, 25), (10e3, 12e3, 12.5)])
def test_a_survey_of_490_gigabytes_keeps_2048_ranks_busy(shape):
    migration = large_migration(*shape)
    schedule = migration.schedule(2048, 3.4 * 2**30)
    assert sum(share.ranks for share in schedule.shares) == 2048
    assert sorted(np.concatenate([s.tiles for s in schedule.shares])) == [
        *range(len(migration.tiles))
    ]
    assert schedule.busy >= 0.9 and schedule.longest_unit <= 600 and schedule.reads <= 10
    assert migration.tile_bytes + max(share.held for share in schedule.shares) < 1.5 * 2**30
    assert migration.table_layout().mebibytes < 2**17
    # With too little memory to keep them, traces are read again for each tile.
    assert migration.schedule(16, 3.4 * 2**30).reads > 10


@pytest.mark.parametrize(("shape", "most"), [((37, 1), 1), ((90, 70), 7), ((33, 9), 1000)])
def test_tiles_hold_each_column_once(shape, most):
    blocks = Blocks(Grid(Axis(5.0, 25.0, shape[0]), Axis(0.0, 50.0, shape[1]), Axis(0.0, 1.0, 1)))
    found = np.zeros((*shape, 2))
    for tile in blocks.tiles(most):
        own = blocks.of_tile(tile)
        assert len(own) <= most
        for block, points in zip(own, blocks.points(own)):
            for (i, j), run in blocks.runs(block, points):
                found[i, j : j + len(run)] += run
    assert np.array_equal(found, blocks.grid.surface_points())


def test_teams_that_are_stopped_within_a_tile_give_one_ranks_image_and_read_what_was_planned(
    tmp_path,
):
    ends = end_on(np.arange(1000.0, 5001, 25), np.arange(50, 801, 25))
    write_shots(
        tmp_path / "shots.sgy", np.random.default_rng(0).normal(size=(len(ends[0]), 150)), *ends
    )
    write_model(tmp_path / "start.h5", linear_model(LINE, 2200))
    options = "memory: 1, grid: [25, 5], depth: 600, aperture: 500, offsets: 8"
    text = f"inputs: {{gathers: shots.sgy, model: start.h5}}\nsteps: [migrate: {{{options}}}]"
    alone = read_image_gathers(run_here(tmp_path, text) / "01-migrate/image_gathers.h5")
    on_ranks(
        4,
        f"""
        import pytest, tomo_hpc
        from unittest import mock
        from tomo_hpc import log, parallel
        from tomo_hpc.errors import StopRequest
        from tomo_hpc.formats.segy.traces import TraceFile
        from tomo_hpc.imaging import schedule, teamwork
        from tomo_hpc.report.sheet import Sheet
        from tomo_hpc.workflow.flow.reading import read_flow
        from tomo_hpc.workflow.run import runner
        from tomo_hpc.workflow.steps.shared import migration
        from pathlib import Path

        flow = read_flow(Path({str(tmp_path)!r}, "flow.yaml"), Path({str(tmp_path)!r}, "teams"))
        schedule._SMALLEST_TEAM, schedule._FEWEST_TILES, schedule._UNIT_SECONDS = 2, 1, 1e-9
        Sheet.figure = lambda *_: None
        with mock.patch.object(parallel, "stop_requested", lambda: True):
            with mock.patch.object(parallel, "stop_if_requested", side_effect=[None, StopRequest]):
                with pytest.raises(StopRequest):
                    runner.run_flow(flow)
        parallel.communicator().Barrier()
        assert len(list(flow.output.glob("*/.tile_sum_*"))) == 2

        def counted(plan, *arguments):
            planned = plan.schedule(4, 2**32)
            assert len(planned.shares) == 2 < len(plan.tiles)
            spying = {{"autospec": True, "side_effect": TraceFile.samples}}
            with mock.patch.object(TraceFile, "samples", **spying) as read:
                teamwork.migrate(plan, *arguments)
            reads = parallel.total(sum(len(call.args[1]) for call in read.call_args_list))
            assert 0.7 < reads / len(plan.gathers.survey.order) / planned.reads < 1.2

        migration.migrate = counted
        runner.run_flow(flow)
        assert not list(flow.output.glob("*/.tile_sum_*"))
        """,
    )
    teams = read_image_gathers(tmp_path / "teams/01-migrate/image_gathers.h5")
    expected, found = (own.read(slice(None), slice(None)) for own in (alone, teams))
    assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()
