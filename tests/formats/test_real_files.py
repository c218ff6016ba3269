"""Public files from other programs, against the values that their descriptions list."""

import numpy as np
import pytest
import segyio
import yaml

from tests.support import SHARED, needs_shared, plane_picks, run_here
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.model_files import read_any_model
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.stacking_velocities import read_functions
from tomo_hpc.formats.well_paths import read_well_path
from tomo_hpc.formats.wells import read_checkshots, read_markers, read_sonic_logs
from tomo_hpc.options.inputs import (
    GathersInput,
    HeaderOptions,
    HorizonsInput,
    VelocityInput,
    WellInput,
)
from tomo_hpc.workflow.commands.info import describe_file
from tomo_hpc.workflow.inputs.products import Products

pytestmark = needs_shared
FIELD, FORMATS = SHARED / "field", SHARED / "formats"
VOLVE = FIELD / "volve/volve10-migvel-depth-sub3d.sgy"
F3 = ["f3", *(f"Format{n}msb" for n in (1, 2, 3, 5, 6)), *(f"Format{n}lsb" for n in (1, 3, 5))]


@pytest.mark.parametrize(
    ("name", "shape", "total", "start"),
    [
        *((f"{name}.sgy", (414, 75), 780251, 0.004) for name in F3),
        ("Format8msb.sgy", (414, 75), -19749, 0.004),
        ("small.su", (25, 50), 4025.31, 0),
        ("small-lsb.su", (25, 50), 4025.31, 0),
        ("small-ps.sgy", (24, 10), 36604.8, 0),
        ("multi-text.sgy", (1, 1), None, 0),
        ("long.sgy", (3, 60000), 67544.9, 0),
        ("delay-scalar.sgy", (1, 251), 31375, 1),
        ("shot-gather.sgy", (61, 25), 8987.5, 0),
    ],
)
def test_segyios_files(name, shape, total, start):
    path = FORMATS / "segyio" / name
    if name.endswith(".su"):
        with pytest.raises(InputError, match="sample_interval"):
            TraceFile(path).read(np.arange(1))
    file = TraceFile(path, HeaderOptions(sample_interval=0.004 if name.endswith(".su") else None))
    traces = file.read(np.arange(file.count))
    assert (traces.shape, file.time.start) == (shape, start)
    assert total is None or traces.sum(dtype=float) == pytest.approx(total, rel=3e-6)


@pytest.mark.parametrize("name", ["1.sgy", "example.y", "planes.segy"])
def test_obspys_files(name):
    path = FORMATS / "obspy" / f"{name}_first_trace"
    assert np.array_equal(TraceFile(path).read(np.arange(1)), np.load(f"{path}.npy").reshape(1, -1))


def survey(name, **options):
    return Products({"gathers": GathersInput(file=FIELD / name, **options)}).survey


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (
            "east_texas/east_texas_shots_asis.su",
            {"units": "ft"},
            "contradict offsets.*coordinate_scalar",
        ),
        ("gathers/ozdata.14", {}, "has no offsets"),
        ("gathers/ozdata.18", {}, "units: ft"),
        ("gathers/gom_cdp_nmo.su", {}, "units: ft"),
    ],
)
def test_gathers_that_leave_something_open_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        survey(name, **options)


def test_the_options_that_the_messages_name_settle_them():
    mended = survey("east_texas/east_texas_shots_asis.su", units="ft", coordinate_scalar=1)
    assert np.array_equal(mended.fold, survey("east_texas/east_texas_cmp.sgy").fold)
    shot = survey("gathers/ozdata.18", units="ft")
    assert (shot.longest_offset, shot.grid.z.start) == (pytest.approx(0.3048 * 10474), 0.004)
    assert survey("gathers/gom_cdp_nmo.su", units="ft").fold.tolist() == [[92]]


@pytest.mark.parametrize(
    ("name", "count", "slowest", "fastest"),
    [
        ("velocity_tables/cant12_handvels.txt", 97, 1396, 3539),
        ("velocity_tables/teapot_npr3_dmo.vel", 51, 8842 * 0.3048, 17436 * 0.3048),
        ("alaska/vpickorig.txt", 9, 7573.5 * 0.3048, 14029 * 0.3048),
    ],
)
def test_velocity_tables(name, count, slowest, fastest):
    rows, functions = read_functions(VelocityInput(file=FIELD / name))
    assert len(functions) == count
    assert [rows["velocity"].min(), rows["velocity"].max()] == pytest.approx(
        [slowest, fastest], abs=1
    )
    assert 2.9 < rows["time"].max() < 7


def test_horizon_exports_agree_with_each_other():
    iesx = read_horizons(FIELD / "f3/Segment_IESX.dat")
    path = FIELD / "f3/Segment_XY-and-ILXL_Multi-line-header.dat"
    table = read_horizons(HorizonsInput(file=path, domain="time"))
    assert (len(iesx), iesx.in_time, round(iesx.z.min(), 3), round(iesx.z.max(), 3)) == (
        829,
        True,
        0.647,
        0.687,
    )
    assert np.allclose([iesx.x, iesx.y, 1e3 * iesx.z], [table.x, table.y, 1e3 * table.z], 0, 0.01)
    path = FIELD / "f3/F3_Multi-H2-H4_ILXL_Single-line-header.dat"
    both = read_horizons(
        HorizonsInput(file=path, domain="time"), TraceFile(FORMATS / "segyio/f3.sgy").line_numbers
    )
    assert np.unique(both.horizon, return_counts=True)[1].tolist() == [3019, 13498]


def test_wells():
    def f3(name):
        return WellInput(file=FIELD / f"f3/F02-1{name}", deviation=FIELD / "f3/F02-1.track")

    markers, shots = read_markers(f3("_markers.txt")), read_checkshots(f3("_TD.txt"))
    assert (markers.horizon[8], markers.x[8], markers.z[8]) == (
        "Truncation 1",
        606554,
        pytest.approx(995.42),
    )
    assert (shots.z[0], shots.time[0]) == pytest.approx((523.6, 0.272))
    log = read_sonic_logs(WellInput(file=FIELD / "f3/F02-1_logs.las"))
    assert (log.y[-1], log.z[-1], log.velocity[-1]) == pytest.approx(
        (6080126, 1469.85, 1e6 / 537.3831)
    )

    def volve(name, **options):
        return WellInput(file=FIELD / "volve" / name, position=(0, 0), **options)

    tops = read_markers(volve("15_9_19_SR_TOPS_NPD.csv", kelly_bushing=25))
    assert (tops.horizon[0], tops.horizon[14], tops.z[0]) == ("UTSIRA FM", "BLODØKS FM", 821)
    for name, last in (("15_9_19A.txt", (3246.9, 1.3838)), ("15_9_F_11T2.ASC", (3312.36, 1.41156))):
        shots = read_checkshots(volve(f"checkshot_{name}"))
        assert (shots.z[-1], shots.time[-1]) == pytest.approx(last)
    path = read_well_path(FIELD / "volve/well_f12_deviation.asc", volve("well_f12_deviation.asc"))
    assert path.at(np.array([3520.0]))[0] == pytest.approx(
        [435335.42, 6478201.70, 3053.46], abs=0.01
    )


def test_volves_cube_goes_in_and_out_and_tomography_runs_on_its_grid(tmp_path):
    model = read_any_model(VOLVE)
    assert (sorted(model.grid.shape), model.grid.z.step, model.vp.min()) == (
        [18, 52, 226],
        20,
        1480,
    )
    local = plane_picks(np.arange(700, 1900, 100), [300, 400, 500], 1950, [400, 700])
    x, y = model.grid.frame.to_map(local.position).T
    write_csv(
        tmp_path / "p.csv",
        [local.columns() | {"x": x, "y": y, "azimuth": local.azimuth + model.grid.frame.angle}],
    )
    output = run_here(
        tmp_path,
        f"inputs: {{model: {VOLVE}, stack_picks: p.csv}}\n"
        "steps: [export: {model: same.sgy}, stack-tomography, export: {model: new.sgy}]",
    )
    assert (output / "same.sgy").read_bytes()[3200:] == VOLVE.read_bytes()[3200:]
    with segyio.open(output / "new.sgy") as new, segyio.open(VOLVE) as old:
        assert np.array_equal(new.attributes(181)[:], old.attributes(181)[:])
    slowness = 1 / read_model(output / "model.h5").vp[26, 8, :35]
    assert np.sqrt((1 / slowness).sum() / slowness.sum()) == pytest.approx(1950, rel=0.01)


# The near-surface surveys are refraction records and first breaks, which no step takes.
REFLECTION_FILES = sorted(set(FIELD.glob("*/*")) - set(FIELD.glob("near_surface/*")))


@pytest.mark.parametrize("path", REFLECTION_FILES, ids=lambda path: path.name)
def test_info_knows_every_field_file(path, capsys):
    describe_file(path, None, {}, None)
    said = capsys.readouterr().out
    assert (
        "cannot be used" in said
        if "asis" in path.name
        else yaml.safe_load(said[said.index("inputs:") :])["inputs"]
    )
