"""Tables of first breaks, .sgt and SEG-2."""

import struct

import numpy as np
import pytest

from tests.support import run_here
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.errors import InputError
from tomo_hpc.formats.first_breaks import read_first_breaks
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.sgt import write_sgt
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.workflow.inputs.products import Products

SGT = "3 # points\n#x y\n0 10\n20 11.5\n50 9\n3 # picks\n#s g t\n1 2 0.02\n1 3 0.035\n3 3 -0.001\n"


def read(folder, text, name="picks.sgt"):
    (folder / name).write_text(text)
    return read_first_breaks(folder / name)


@pytest.mark.parametrize(
    "text",
    [
        SGT,
        SGT.replace("#x y", "# x z").replace("\n", "\r\n") + "0\n",
        SGT.replace("0.02", "20").replace("0.035", "35").replace("-0.001", "-1"),
        SGT.replace("#s g t", "#g s t/ms")
        .replace("1 2 0.02", "2 1 20")
        .replace("1 3 0.035", "3 1 35")
        .replace("-0.001", "-1"),
        SGT.replace("#x y", "#x y z")
        .replace("10\n", "10 0\n")
        .replace("11.5", "11.5 0")
        .replace(" 9\n", " 9 0\n"),
        SGT.replace(".", ","),
    ],
    ids=["plain", "z", "ms", "reordered", "saved by pyGIMLi", "decimal commas"],
)
def test_spellings_of_one_sgt_file(tmp_path, text):
    picks = read(tmp_path, text, "picks.dat")
    assert np.allclose([picks.sx, picks.gx, picks.gy], [[0, 0, 50], [20, 50, 50], [0, 0, 0]])
    assert np.allclose([picks.g_elevation, picks.time], [[11.5, 9, 9], [0.02, 0.035, -0.001]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 2 0.02", "0 2 0.02", "line 8: s is 0, but stations count from 1"),
        ("3 # picks", "4 # picks", "promises 4 picks"),
        ("3 # picks", "2 # picks", "line 10: there are more"),
        ("3 # points", "2 # points", "line 5: the number of picks"),
        ("0.035", "fast", "line 9: each of the 3 picks"),
        ("0.02\n1 3 0.035", "0.0002\n1 3 0.00035", "would mean a velocity"),
    ],
)
def test_a_bad_sgt_file_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, SGT.replace(old, new))


@pytest.mark.parametrize("north", [0, 1], ids=["line", "flat 3D"])
def test_sgt_goes_out_and_in(tmp_path, north):
    sx, gx, sy, gy = np.random.default_rng(0).integers(0, 9, (4, 60)) * 25.0 + 5e5
    heights = (1 - north) * np.array([sx, gx]) % 7
    picks = FirstBreaks(
        sx, north * sy, heights[0], gx, north * gy, heights[1], 0.05 + 0 * sx, 0.002 + 0 * sx
    )
    write_sgt(tmp_path / "a.sgt", picks)
    again = read_first_breaks(tmp_path / "a.sgt").columns()
    assert all(
        np.allclose(again[name], values, 0, 1e-6) for name, values in picks.columns().items()
    )


def write_seg2(path, traces, words, order="<", code=4):
    """By the standard. ``words`` has the strings of each trace."""

    def strings(pairs):
        texts = [f"{key} {value}\0".encode() for key, value in pairs.items()]
        return b"".join(struct.pack(f"{order}H", len(text) + 2) + text for text in texts) + bytes(2)

    blocks = []
    for trace, own in zip(traces, words):
        data, text = trace.astype(order + {1: "i2", 2: "i4", 4: "f4"}[code]).tobytes(), strings(own)
        head = struct.pack(f"{order}HHIIB19x", 0x4422, 32 + len(text), len(data), len(trace), code)
        blocks.append(head + text + data)
    text = strings({"UNITS": "METERS"})
    pointers = 32 + 4 * len(blocks) + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack(
        f"{order}4H24x{len(blocks)}I", 0x3A55, 1, 4 * len(blocks), len(blocks), *pointers
    )
    path.write_bytes(head + text + b"".join(blocks))


def seg2_shots(folder, delay=0.0, loud_at=3, **options):
    traces = np.random.default_rng(0).integers(-9, 9, (3, 6, 200))
    traces[..., loud_at] = 900
    for shot, own in zip((1, 2, 10), traces):
        common = {"SAMPLE_INTERVAL": 0.0005, "DELAY": delay, "SOURCE_STATION_NUMBER": shot}
        common |= {"SOURCE_LOCATION": 3 * shot, "DESCALING_FACTOR": 0.5}
        words = [common | {"CHANNEL_NUMBER": k + 1, "RECEIVER_LOCATION": 5 * k} for k in range(6)]
        write_seg2(folder / f"shot{shot}.sg2", own, words, **options)
    return 0.5 * traces.reshape(18, -1)


def opened(**options):
    return Products({"gathers": GathersInput(**options)})["gathers"]


@pytest.mark.parametrize("options", [{}, {"order": ">", "code": 1}, {"code": 2}])
def test_seg2_files_are_one_survey_and_export_as_segy(tmp_path, options):
    traces, numbers = seg2_shots(tmp_path, -0.002, **options), np.arange(18)
    output = run_here(
        tmp_path, "inputs: {gathers: 'shot*.sg2'}\nsteps: [export: {gathers: all.sgy}]"
    )
    for gathers in (opened(file=tmp_path), opened(file=output / "all.sgy")):
        assert np.array_equal(gathers.read(numbers), traces)
        assert (gathers.grid.z.start, gathers.grid.z.step) == (-0.002, 0.0005)
        assert np.allclose(gathers.survey.sources(numbers)[::6, 0], [3, 6, 30])
    assert TraceFile(output / "all.sgy").word(9).tolist() == [1] * 6 + [2] * 6 + [3] * 6


@pytest.mark.parametrize(("loud_at", "start"), [(3, 0.04), (84, -0.04)])
def test_a_delay_before_the_shot_is_told_from_one_after_it(tmp_path, loud_at, start):
    seg2_shots(tmp_path, 0.04, loud_at)
    assert opened(file=tmp_path).grid.z.start == start


def test_station_tables_place_seg2_traces_and_a_wrong_shot_number_can_be_put_right(tmp_path):
    seg2_shots(tmp_path)
    (tmp_path / "shots.geo").write_text("1 1 0 51\n2 9 0 52\n3 17 0 53\n")
    (tmp_path / "receivers.geo").write_text(
        "".join(f"{k + 1} {4 * k} 0 {51 + k / 2}\n" for k in range(6))
    )
    options = {"file": tmp_path, "stations": [tmp_path / "shots.geo", tmp_path / "receivers.geo"]}
    with pytest.raises(InputError, match="source station 10 is not in"):
        opened(**options)
    survey = opened(**options, source_stations={"shot10.sg2": 3}).survey
    last = np.array([17])
    ends = np.vstack([survey.sources(last), survey.receivers(last)]) - [
        0,
        0,
        survey.grid.frame.datum,
    ]
    assert np.allclose(ends, [[17, 0, -53], [20, 0, -53.5]])


def test_a_seg2_file_that_is_cut_short_is_named(tmp_path):
    seg2_shots(tmp_path)
    (tmp_path / "shot2.sg2").write_bytes((tmp_path / "shot2.sg2").read_bytes()[:-100])
    with pytest.raises(InputError, match=r"shot2\.sg2: trace 6 is cut short"):
        opened(file=tmp_path)
