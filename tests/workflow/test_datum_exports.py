"""What is exported on one datum reads back rightly on another."""

from dataclasses import replace

import numpy as np
import pytest
import segyio

from tests.support import plane_rmo, run_here
from tests.workflow.test_datum import GATHERS, WELL, flow_text, hills, model, opened, shots
from tomo_hpc.data.floating_datum import FloatingDatum
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.formats import volumes
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.model_files import read_any_model
from tomo_hpc.formats.models import read_model
from tomo_hpc.report.models import model_sections


def exported(folder, inputs, files):
    return run_here(folder, flow_text(inputs, {"export": files}))


@pytest.mark.parametrize("name", ["vp.sgy", "vp.rsf", "vp.h5"])
def test_models(tmp_path, name):
    inputs = model(tmp_path, -112.25, datum=300.5, surface=-40.3, seabed=90)
    output = exported(tmp_path, inputs, {"model": [name, "vp.vtk"]})
    given, back = read_model(tmp_path / "m.h5"), read_any_model(output / name)
    assert (back.grid.z, back.grid.frame.datum) == (given.grid.z, 300.5)
    assert back.surface == pytest.approx(given.surface) and back.seabed == pytest.approx(90)
    vtk = (output / "vp.vtk").read_bytes()
    assert np.frombuffer(vtk.partition(b"double\n")[2][:24], ">f8")[2] == 412.75
    assert b"below_surface" in vtk


def test_a_model_under_its_own_headers_keeps_its_own_datum(tmp_path):
    output = exported(tmp_path, model(tmp_path), {"model": "vp.sgy"})
    assert b"VERSION 1" in (output / "vp.sgy").read_bytes()[:3200].decode("cp037").encode()
    (output / "vp.sgy").rename(tmp_path / "own.sgy")
    shots(tmp_path, hills)
    inputs = GATHERS | {"model": {"file": "own.sgy", "datum": 450}}
    text = flow_text(inputs, {"condition": {"datum": 300}}, {"export": {"model": "new.sgy"}})
    back = read_any_model(run_here(tmp_path, text) / "new.sgy")
    assert (back.grid.z.start, back.grid.frame.datum) == (0, 450)
    assert 450 - back.surface[20, 0] == pytest.approx(hills(1000), abs=2)
    with segyio.open(output / "new.sgy", ignore_geometry=True) as file:
        assert (file.header[20][53], file.header[20][69]) == (45000, -100)
        assert b"VERSION 2" in bytes(file.text[0])


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_tables(tmp_path, suffix):
    (tmp_path / "h.csv").write_text("x,y,depth\n0,0,-20\n9,0,-10")
    (tmp_path / "c.csv").write_text("tvdss,owt,source_elevation\n500,0.4,390")
    picks = plane_rmo(np.arange(500, 1500, 50), [0], 2000, 2000, [600], [100, 900])
    heights = dict.fromkeys(["s_elevation", "g_elevation"], hills(picks.x))
    write_csv(tmp_path / "r.csv", [picks.columns() | heights])
    tables = {"horizons": "h.csv", "checkshots": {"file": "c.csv"} | WELL, "rmo_picks": "r.csv"}
    files = {name: f"{name}.{suffix}" for name in tables}
    output = exported(tmp_path, model(tmp_path, -120, datum=300) | tables, files)
    (tmp_path / "b").mkdir()
    inputs = {name: str(output / file) for name, file in files.items()}
    back = opened(tmp_path / "b", {"model": {"v0": 2000, "datum": 500}} | inputs)[0]
    assert list(back["horizons"].z) == [180, 190] and back["rmo_picks"].z == pytest.approx(800)
    assert (back["checkshots"].z[0], back["checkshots"].source_z[0]) == (1000, 110)
    level = back["rmo_picks"].levels.receiver
    z = level.at(level.frame.to_local(np.array([[1000.0, 0]])))
    assert 500 - z == pytest.approx(hills(1000), abs=1)


@pytest.mark.parametrize("name", ["stack.sgy", "stack.h5"])
def test_a_stack_keeps_its_floating_datum(tmp_path, name):
    grid = Grid(Axis(0, 25, 40), Axis(0, 1, 1), Axis(0, 0.004, 50), Frame(datum=300))
    levels = Levels.both(Level.of_map(grid, 300 - hills(grid.x.values)[:, None]))
    floating = FloatingDatum(levels, levels, 1800.0)
    with volumes.filling_volume(tmp_path / "s.h5", "stack", grid, floating=floating) as store:
        store((0,), np.ones(grid.shape))
    path = exported(tmp_path, {"stack": "s.h5"}, {"stack": name}) / name
    (tmp_path / "b").mkdir()
    back = opened(tmp_path / "b", {"stack": str(path), "model": {"v0": 2000, "datum": 500}})[0]
    stack = back["stack"]
    assert (stack.grid.frame.datum, stack.grid.z.start, stack.floating.velocity) == (500, 0, 1800)
    found = 500 - stack.floating.levels.on(stack.grid)[:, 0, 0]
    assert found == pytest.approx(hills(grid.x.values), abs=0.02)


def test_a_section_leaves_the_air_out(tmp_path):
    model(tmp_path, -100, datum=300, surface=0)
    start = read_model(tmp_path / "m.h5")
    panel = model_sections(replace(start, vp=np.where(start.underground, start.vp, 340))).axes[0]
    assert panel.images[0].get_clim()[0] == 2010 and "datum at 300 m" in panel.get_ylabel()
    assert len(panel.lines) == 1
