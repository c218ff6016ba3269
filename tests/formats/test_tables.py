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
from tomo_hpc.workflow.flow import read_flow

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
