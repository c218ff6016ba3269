"""One model in every format that may hold it, and damaged copies of each."""

import contextlib
import struct

import h5py
import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import linear_model, plane_picks, run_here, write_segy
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.model_files import read_any_model
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import ModelInput

GRID = Grid(Axis(1000.0, 50.0, 6), Axis(2000.0, 100.0, 4), Axis(0.0, 25.0, 9))
VP = linear_model(GRID, 1800, (0.1, 0.05, 0.5)).vp
BARE = {"spacing": [50, 100, 25], "origin": [1000, 2000]}


def segy(path, scale=1.0, **options):
    x, y = GRID.surface_points().reshape(-1, 2).T * 100 / scale
    write_segy(path, VP.reshape(-1, 9) / scale, {71: -100, 9: x, 13: y}, 25000, **options)
    return {"headers": {"cdp_x": 9, "cdp_y": 13}}


def feet(path):
    return segy(path, 0.3048, unit=2, endian="little") | {
        "units": "ft/s",
        "sample_interval": 25 / 0.3048,
    }


def su(path):
    options = segy(path)
    path.write_bytes(path.read_bytes()[3600:])
    data = bytearray(path.read_bytes())
    for start in range(0, len(data), 276):
        struct.pack_into(">2H", data, start + 114, 9, 25000)
    path.write_bytes(data)
    return options


def rsf(path):
    axes = 'n1=3 n1=9 d1=0.025 unit1="km" n2=6 d2=0.05 o2=1 n3=4 d3=0.1 o3=2 in="/moved/values"'
    path.write_text(f"sfmath: somebody\n\t{axes}\n")
    (VP.transpose(1, 0, 2) / 1000).astype("<f4").tofile(path.with_name("values"))
    return {}


def npy(path):
    with path.open("wb") as file:
        np.save(file, VP.T.astype(float))
    return BARE | {"order": "zyx"}


def raw(path):
    VP.astype(">f4").tofile(path)
    return BARE | {"shape": list(GRID.shape)}


WRITERS = [segy, feet, su, rsf, npy, raw]


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_same_model_and_refuses_a_short_file(tmp_path, write):
    source = ModelInput(**write(tmp_path / "model"), file=tmp_path / "model")
    model = read_any_model(source)
    assert model.vp == pytest.approx(VP, rel=1e-6)
    assert model.grid.corners() == pytest.approx(GRID.corners(), abs=0.01)
    assert model.grid.z.values == pytest.approx(GRID.z.values)
    data = tmp_path / ("values" if write is rsf else "model")
    data.write_bytes(data.read_bytes()[:-12])
    with pytest.raises(InputError, match="cut short"):
        read_any_model(source)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=40)
@given(where=st.floats(0, 1), junk=st.binary(min_size=1, max_size=4), header=st.booleans())
def test_damaged_cubes_are_read_or_refused(tmp_path_factory, write, where, junk, header):
    path = tmp_path_factory.getbasetemp() / "model"
    options, data = write(path), bytearray(path.read_bytes())
    start = (
        3200 + int(where * 640) if header and len(data) > 9000 else int(where * min(len(data), 600))
    )
    data[start : start + len(junk)] = junk
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        assert read_any_model(ModelInput(file=path, **options)).vp.size


def test_a_small_file_that_declares_a_huge_model_is_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update({name: np.arange(3000.0) for name in "xyz"})
        file.create_dataset("vp", (3000,) * 3, "f4", chunks=True)
    with pytest.raises(InputError, match="declares the shape"):
        read_model(tmp_path / "m.h5")


def test_traces_with_their_own_delays_share_one_time_axis(tmp_path):
    path = write_segy(tmp_path / "a.sgy", np.arange(1.0, 7).reshape(2, 3), {109: [8, 0]})
    assert TraceFile(path).read(np.arange(2)).tolist() == [[0, 0, 1, 2, 3], [4, 5, 6, 0, 0]]


def test_exports_come_back_as_they_went(tmp_path):
    options = feet(tmp_path / "in.sgy") | {"file": "in.sgy", "delta": 0.1}
    flow = f"inputs: {{model: {options}}}\nsteps: [export: {{model: [vp.sgy, vp.rsf, vp.vtk]}}]"
    output = run_here(tmp_path, flow)
    with (
        segyio.open(tmp_path / "in.sgy", ignore_geometry=True, endian="little") as before,
        segyio.open(output / "vp.sgy", ignore_geometry=True) as after,
    ):
        assert after.trace.raw[:] == pytest.approx(before.trace.raw[:], rel=1e-6)
        assert [dict(header) for header in after.header] == [
            dict(header) | {115: len(before.samples), 117: before.bin[3217]}
            for header in before.header
        ]
    model = read_any_model(ModelInput(file=output / "vp.rsf", delta=output / "vp_delta.rsf"))
    assert (model.vp, model.thomsen[0]) == (pytest.approx(VP, rel=1e-6), pytest.approx(0.1))
    values = (output / "vp.vtk").read_bytes().partition(b"vp 1 216 float\n")[2][:864]
    assert np.frombuffer(values, ">f4") == pytest.approx(VP.T.ravel(), rel=1e-6)


def test_a_function_of_depth_covers_the_picks_and_their_rays_are_exported(tmp_path):
    picks = plane_picks(np.arange(501_000, 503_001, 100), [6e6], 2400, [600, 1100])
    write_csv(tmp_path / "picks.csv", [picks.columns()])
    output = run_here(
        tmp_path,
        "inputs: {stack_picks: picks.csv, model: {v0: 2000, k: 0.3}}\n"
        "steps: [stack-tomography: {rays: [3]}, export: {rays: [rays.csv, rays.vtk]}]",
    )
    model, rays = (
        read_model(output / "model.h5"),
        np.genfromtxt(output / "rays.csv", delimiter=",", names=True),
    )
    assert model.grid.is_line
    assert model.vp[model.grid.x.count // 2, 0, :55].mean() == pytest.approx(2400, rel=0.01)
    assert (set(rays["pick"]), len(set(rays["ray"]))) == ({3}, 17)
    assert rays["z"].max() == pytest.approx(1100, abs=15)
    assert b"LINES 17 " in (output / "rays.vtk").read_bytes()


def test_the_same_picks_in_each_spelling_give_the_same_model(tmp_path):
    functions = [(101, 0.0, [1800, 2300]), (141, 1000.0, [1900, 2600])]
    rows = [(cdp, x, t, v) for cdp, x, speeds in functions for t, v in zip((0.2, 2), speeds)]
    spellings = {
        "cdp=101,141 tnmo=0.2,2 vnmo=1800,2300 tnmo=0.2,2 vnmo=1900,2600": "cdp_spacing: 25",
        "HANDVEL 101\n200 1800 2000 2300\nHANDVEL 141\n200 1900 2000 2600": "cdp_spacing: 25",
        "\n".join(f"CDP={c} TIME={t} VEL={v / 1000}" for c, _, t, v in rows): "cdp_spacing: 25",
        "x (ft);y (ft);t;v (ft/s)\n"
        + "\n".join(f"{x / 0.3048};0;{t};{v / 0.3048}" for _, x, t, v in rows).replace(
            ".", ","
        ): "",
        "\n".join(f"7 {c} {t} {v}" for c, _, t, v in rows): "columns: [il, xl, time, vrms], "
        "corners: [[7, 101, 0, 0], [7, 141, 1000, 0], [8, 101, 0, 25]]",
    }
    models = []
    for text, options in spellings.items():
        (tmp_path / "v").write_text(text, encoding="utf-16")
        flow = f"inputs: {{stacking_velocity: {{file: v, {options}}}}}\nsteps: [dix]"
        models.append(read_model(run_here(tmp_path, flow) / "model.h5"))
    assert len({model.grid.shape for model in models}) == 1
    assert np.ptp([model.vp for model in models], axis=0).max() < 0.01


def test_picks_off_the_model_are_counted_and_the_first_is_named(tmp_path, capsys):
    write_model(
        tmp_path / "m.h5",
        linear_model(Grid(Axis(0.0, 100.0, 41), Axis(0.0, 1.0, 1), Axis(0.0, 50.0, 31)), 2400),
    )
    write_csv(tmp_path / "p.csv", [plane_picks([2000, 5000, 6000], [0], 2400, [600]).columns()])
    run_here(tmp_path, "inputs: {model: m.h5, stack_picks: p.csv}\nsteps: [stack-tomography]")
    expected = (
        f"2 of the 3 stack_picks lie outside the model; the first is at {tmp_path}/p.csv, line 3"
    )
    assert expected in capsys.readouterr().out
