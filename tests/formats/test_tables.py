import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_hpc.errors import InputError
from tomo_hpc.formats.columns import Column, Layout
from tomo_hpc.formats.delimited import read_delimited, write_csv
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.picks import read_rmo_picks, read_stack_picks, write_picks
from tomo_hpc.formats.stacking_velocities import read_functions
from tomo_hpc.formats.well_paths import read_well_path
from tomo_hpc.formats.wells import read_checkshots, read_markers, read_sonic_logs
from tomo_hpc.options.inputs import HorizonsInput, VelocityInput, WellInput
from tomo_hpc.workflow.flow.reading import read_flow

PICKS = "x,y,t0,dtdx,dtdy,vnmo\n100.5,200,1.25,1e-5,-2e-5,2500\n300,400,1.5,0,0,2600\n"
VELOCITIES = [
    "cdp=10,20 \\\ntnmo=0,1.5 \\\nvnmo=5000,8000 \\\ntnmo=0.1,2\nvnmo=5100,9000\n",
    "HANDVEL 10\n0  5000  1500  8000\nHANDVEL 20\n100  5100\n2000  9000\n",
    "DESC=a\nCDP= 10.0\n TIME= 0 VEL=5000\n TIME=1500 "
    "VEL=8000\nCDP=20\nTIME=100 VEL=5100\nTIME=2000 VEL=9000",
    "Vrms;CMP;TWT\n5000;10;0\n8000;10;1500\n5100;20;100\n9000;20;2000\n",
]
JUNK = st.binary(max_size=6) | st.text("0159-.,;e=#\n\t naif", max_size=6).map(str.encode)
FLOW = "output: a\ninputs: {model: a}\nsteps:\n  - dix: {grid: [1, 2]}\n  - export: {model: a.h5}\n"


@pytest.mark.parametrize(
    "content",
    [
        PICKS.encode("utf-8-sig"),
        PICKS.replace("\n", "\r\n").encode("utf-16"),
        PICKS.replace(",", ";").replace(".", ",").encode(),
        ("Línea 7\n\n# " + PICKS.upper().replace(",", "  ")).encode("cp1252"),
        b"vnmo (km/s)\tTWT [ms]\tdtdy\tdtdx\tNorthing\tEasting\n"
        b"2.5\t1250\t-2e-5\t1e-5\t200\t100.5\n\n2.6\t1500\t0\t0\t400\t300\n",
    ],
)
def test_spellings_give_the_same_picks(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    found = np.column_stack(list(read_stack_picks(tmp_path / "p.csv").columns().values()))
    expected = [[100.5, 200, 1.25, 1e-5, -2e-5, 2500], [300, 400, 1.5, 0, 0, 2600]]
    assert np.allclose(found, expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5,", "45,", "line 3: t0 is 45"),
        ("2600", "2.6", "line 3: vnmo is 2.6"),
        ("2600", "nan", "line 3: vnmo is nan"),
        ("2600", "fast", "line 3: vnmo is 'fast'"),
        ("300,", "#REF!,", "line 3: x is '#REF!'"),
        (",2600", "", "line 3: 5 values under 6 headings"),
        ("dtdy", "q", "line 1: no column named dtdy"),
        ("t0", "t0 (weeks)", "unit of 't0"),
        ("00\n", "0000\n", "line 2: vnmo is 76200"),
    ],
)
def test_bad_picks_name_their_line(tmp_path, old, new, message):
    (tmp_path / "p.csv").write_text(PICKS.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_stack_picks(tmp_path / "p.csv")


def test_picks_survive_both_formats(tmp_path):
    (tmp_path / "p.csv").write_text(PICKS)
    picks = read_stack_picks(tmp_path / "p.csv")
    write_picks(tmp_path / "p.h5", "stack_picks", picks)
    write_csv(tmp_path / "q.csv", [read_stack_picks(tmp_path / "p.h5").columns()])
    for name, column in read_stack_picks(tmp_path / "q.csv").columns().items():
        assert np.array_equal(column, getattr(picks, name))


def test_formulas_stay_text_in_csv(tmp_path):
    names = np.array(["=SUM(A1)", "#1", 'top, "a"', "'quoted"])
    write_csv(tmp_path / "t.csv", [{"name": names}])
    assert "\n=" not in (tmp_path / "t.csv").read_text()
    found = read_delimited(tmp_path / "t.csv", Layout((Column("name", text=True),), ("name",)))
    assert list(found.columns["name"]) == list(names)


def velocities(path, **options):
    return read_functions(VelocityInput(file=path, **options))


@pytest.mark.parametrize("text", VELOCITIES)
def test_stacking_velocities_in_each_spelling(tmp_path, text):
    (tmp_path / "v").write_text(text)
    rows, functions = velocities(tmp_path / "v", units="ft/s")
    assert [list(rows["cdp"][own]) for own in functions] == [[10, 10], [20, 20]]
    assert rows["time"] == pytest.approx([0, 1.5, 0.1, 2])
    assert rows["velocity"] == pytest.approx(0.3048 * np.array([5000, 8000, 5100, 9000]))
    with pytest.raises(InputError, match="does not say its unit"):
        velocities(tmp_path / "v")
    (tmp_path / "v").write_text(text.replace("1500", "0").replace("1.5", "0"))
    with pytest.raises(InputError, match=r"line \d: times must rise"):
        velocities(tmp_path / "v", units="ft/s")


def test_horizons_with_nulls_heights_and_line_numbers(tmp_path):
    path = tmp_path / "Top A.xyz"
    path.write_text("10 20 -1500\n11 20 -999.25\n10 22 1e30\n12 24 -1600\n")
    with pytest.raises(InputError, match="depth or time"):
        read_horizons(path)
    corners = [[10, 20, 100, 500], [11, 20, 100, 525], [10, 22, 125, 500]]
    options = {"columns": ["inline", "crossline", "z"], "corners": corners, "domain": "time"}
    found = read_horizons(HorizonsInput(file=path, **options))
    assert (list(found.horizon), found.in_time) == (["Top A"] * 2, True)
    assert np.allclose([found.x, found.y, found.z], [[100, 150], [500, 550], [1.5, 1.6]])


def test_tops_follow_a_deviation_survey_down_from_the_datum(tmp_path):
    """The well builds along a circle of 1000 m, to the east."""
    stations = [f"{500 + np.radians(tilt) * 1000} {tilt} 90" for tilt in range(0, 61, 2)]
    (tmp_path / "path").write_text("\n".join(["MD INCL AZIM", *stations]))
    (tmp_path / "tops").write_text(f"Top A,{500 + np.radians(30) * 1000}")
    options = {"deviation": tmp_path / "path", "position": [100, 200], "datum": 10}
    with pytest.raises(InputError, match="kelly_bushing"):
        read_markers(WellInput(file=tmp_path / "tops", **options))
    found = read_markers(WellInput(file=tmp_path / "tops", kelly_bushing=30, **options))
    assert np.ravel([found.x, found.y, found.z]) == pytest.approx(
        [1100 - 866.025, 200, 980], abs=0.01
    )


LAS = "~V\nVERS. 2.0 :\n~W\nNULL. -999.25 :\n{}\n~C\n{} :\nDT.US/F :\n~A\n1000 100\n1001 90\n"
PETREL = "# Unit in X and Y: m\n# Unit in depth: ft\nBEGIN HEADER\nX\nY\nZ\nSurface\nEND HEADER\n"


@pytest.mark.parametrize(
    ("text", "read", "expected"),
    [
        ("# Depth unit: feet\n# Kelly bushing: 82 ft\nMarker,MD\nA,5000", read_markers, 1499),
        ("# Kelly bushing: 82 feet\nMarker,MD (ft)\nA,5000", read_markers, 1499),
        ("# Kelly bushing (ft): 82\nMarker,MD (m)\nA,1524", read_markers, 1499),
        ("# Kelly bushing: 82\nMarker,MD_ft\nB,-999.25\nA,5000", read_markers, 1499),
        (PETREL + '435000 6478000 -5000 "Top A"', read_markers, 1524),
        ("# Kelly bushing: 82 ft\nMarker,MD\nA,5000", read_markers, "speaks of feet"),
        ("# Kelly bushing: 25 m\nMarker,Depth\nA,1000", read_markers, "what its Depth is"),
        ("X,Y,TVDSS,Time\n1,2,500,0.4\n1,2,3000,1.9", read_checkshots, "one-way or two-way"),
        (LAS.format("EKB. 82 :", "DEPT.F"), read_sonic_logs, 279.8),
        (LAS.format("EKB.M 25 :", "TVDSS.M"), read_sonic_logs, 1000),
        (LAS.format("EKB.M -999.25 :", "DEPT.M"), read_sonic_logs, "kelly_bushing"),
        ("# Depth in feet, XY in metres\nX Y Depth\n1000 2000 5000", read_horizons, 1524),
        ("# Depth on a 50 ft grid\nX Y Depth\n1000 2000 5000", read_horizons, "speaks of feet"),
        ("X,Y,Z (TWT)\n1000,2000,1500", read_horizons, 1.5),
        ("A horizon, TWT in ms\nX Y Z\n1000 2000 1500", read_horizons, "depth or time"),
        ("Horizon X Y Z\nA 1000 2000 1500", read_horizons, "depth or time"),
    ],
)
def test_a_vertical_axis_is_read_as_its_file_says_or_refused(tmp_path, text, read, expected):
    (path := tmp_path / "a").write_text(text)
    source = path if read is read_horizons else WellInput(file=path, position=(0, 0))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(source)
    else:
        assert read(source).z[0] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "CDP=1 TIME=200 1000 VEL=1800 2100",
        "CDP=1 TIME=200,1000 VEL=1800,2100",
        "CDP=1 TIME=0,2 VEL=1800,0 TIME=1,0 VEL=2100,0",
        "CDP,Time_ms,Vrms_m/s\n1,200,1800\n1,1000,2100",
    ],
)
def test_a_function_keeps_all_its_picks(tmp_path, text):
    (tmp_path / "v").write_text(text)
    rows, _ = read_functions(VelocityInput(file=tmp_path / "v"))
    assert (list(rows["time"]), list(rows["velocity"])) == ([0.2, 1], [1800, 2100])


def test_slow_velocities_beside_feet_need_their_unit(tmp_path):
    (tmp_path / "v").write_text("X (ft),Y (ft),time,velocity\n0,0,0,3400\n0,0,1,5900")
    with pytest.raises(InputError, match="units: ft/s"):
        read_functions(VelocityInput(file=tmp_path / "v"))


def test_a_survey_counts_from_its_wellhead_and_cannot_jump(tmp_path):
    (path := tmp_path / "a").write_text("MD,TVD,North,East\n0,0,0,0\n1000,950,0,250")
    source = WellInput(file=path, position=(500, 700), kelly_bushing=0)
    assert list(read_well_path(path, source).points[-1]) == [750, 700, 950]
    path.write_text("0 0 0 0\n1000 0 0 1000\n2000 30 90 1954.9\n3000 30 90 2820.9")
    with pytest.raises(InputError, match="further than its measured depth"):
        read_well_path(path, source)


def test_a_row_of_totals_is_no_well(tmp_path):
    (path := tmp_path / "a.csv").write_text("well,x,y,z,horizon\nA,1,2,900,top\nTotal,1,2,900,top")
    with pytest.raises(InputError, match="line 3: the row 'Total'"):
        read_markers(WellInput(file=path))
    path.write_text("well,x,y,z,horizon\nTotal,1,2,900,top\nTotal,1,2,1500,base")
    assert list(read_markers(WellInput(file=path)).z) == [900, 1500]


def well(read):
    return lambda path: read(WellInput(file=path, position=(0, 0), kelly_bushing=0))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("sample", "read"),
    [
        (PICKS, read_stack_picks),
        *((text, lambda path: velocities(path, units="ft/s")) for text in VELOCITIES),
        (
            "horizon,x,y,offset,azimuth,z\nTop A,1,2,100,90,500\nTop A,1,2,900,90,510\n",
            read_rmo_picks,
        ),
        ('# "X"\t"Y"\t"Z (ms)"\n# - -\n"A"\t1\t2\t800\n"A"\t3\t4\t1e30\n', read_horizons),
        ("PROFILE A TYPE 1 m ms\n 6.2E+05 6.0E+06 0 14 648.6 9 9\nEOD\n", read_horizons),
        ("Top A,846\nTop B,1080\n", well(read_markers)),
        ("MD  TWT\nm  ms\n700  717\n900  880\n", well(read_checkshots)),
        (
            "~V\nVERS. 2.0 :\nWRAP. NO :\n~C\nDEPT.M :\nDT.US/F :\n~A\n10 100\n11 90\n",
            well(read_sonic_logs),
        ),
        ("MD X Y Z\n0 1 2 30\n100 1 2 -70\n", lambda p: read_well_path(p, WellInput(file=p))),
        (FLOW, read_flow),
    ],
)
@given(start=st.integers(0, 90), length=st.integers(0, 9), junk=JUNK)
def test_damaged_text_is_read_or_refused(tmp_path_factory, sample, read, start, length, junk):
    path = tmp_path_factory.getbasetemp() / "a"
    path.write_bytes(sample.encode()[:start] + junk + sample.encode()[start + length :])
    with contextlib.suppress(InputError):
        assert read(path) is not None
