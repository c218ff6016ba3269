"""SEG-Y whose headers say one thing of what is another."""

import numpy as np
import pytest
import segyio

from tests.faults.support import exported, warnings_of
from tests.faults.test_segy import EXPORT, LINE, patched, stack_of, wiggles, with_card
from tests.support import end_on, run_here, write_segy, write_shots
from tomo_hpc.data.volumes import StackingVelocity
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats.model_files import read_any_model
from tomo_hpc.formats.segy import text_header
from tomo_hpc.formats.segy.stacks import read_stack
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import ModelInput, SeismicInput
from tomo_hpc.workflow.steps.velocity_analysis import _warn_of_limits

INLINE, CROSSLINE = (own.ravel() for own in np.indices((5, 8)))
X, Y = 500000 + 10 * CROSSLINE, 6000000 + 10 * INLINE
NUMBERS = {181: 1000 + 4 * INLINE, 185: 2000 + 4 * CROSSLINE}
ALONG = np.arange(40)


def corners(path, **options):
    grid = read_stack(SeismicInput(file=path, **options)).grid
    return pytest.approx([*grid.corners().min(axis=0), *grid.corners().max(axis=0)], abs=0.01)


def ibm_words(values):
    """Of values of 1 or more."""
    exponent = np.floor(np.log2(values) / 4).astype(int) + 1
    return (64 + exponent << 24) + np.rint(values * 16.0 ** (6 - exponent)).astype(int)


def with_samples(path, words, code):
    data = bytearray(path.read_bytes())
    np.frombuffer(data, ">u4", offset=3600).reshape(len(words), -1)[:, 60:] = words
    path.write_bytes(data)
    return patched(path, 3225, code.to_bytes(2, "big"))


def model_file(folder, low, high, card="", unit=1):
    cube = np.tile(np.linspace(low, high, 50), (12, 1))
    return with_card(write_segy(folder / "m.sgy", cube, LINE, 10000, unit=unit), card)


def range_of(path, **options):
    vp = read_any_model(ModelInput(file=path, **options)).vp
    return pytest.approx((vp.min(), vp.max()), rel=1e-5)


@pytest.mark.parametrize(
    ("words", "box"),
    [
        (NUMBERS | {73: X, 77: Y}, [500000, 6000000, 500070, 6000040]),
        ({21: 101 + ALONG, 181: 101 + ALONG, 185: 7, 73: 1000 + 25 * ALONG}, [1000, 0, 1975, 0]),
        ({181: 1 + INLINE, 185: 1 + CROSSLINE, 73: X - X[0], 77: Y - Y[0]}, [0, 0, 70, 40]),
    ],
)
def test_stations_place_a_stack_that_has_line_numbers_in_byte_181(tmp_path, capsys, words, box):
    assert box == corners(write_segy(tmp_path / "in.sgy", wiggles(40), words))
    assert "hold line numbers" in capsys.readouterr().out


@pytest.mark.parametrize("byte", [189, 201])
def test_positions_in_other_bytes_are_pointed_out(tmp_path, capsys, byte):
    path = write_segy(tmp_path / "in.sgy", wiggles(40), NUMBERS)
    data = bytearray(path.read_bytes())
    words = np.frombuffer(data, ">i4", offset=3600).reshape(40, -1)
    words[:, byte // 4], words[:, byte // 4 + 1] = X, Y
    path.write_bytes(data)
    with pytest.raises(Unsettled, match=f"seem to be in {byte} and") as error:
        stack_of(path)
    assert corners(path, **error.value.examples) == [500000, 6000000, 500070, 6000040]
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "is_doubted"),
    [
        (NUMBERS, True),
        (NUMBERS | {189: NUMBERS[181], 193: NUMBERS[185]}, True),
        ({21: 101 + ALONG, 181: 101 + ALONG}, True),
        ({21: 1 + ALONG, 181: 2 * ALONG}, False),
        ({21: 1 + ALONG, 181: 2 * ALONG, 73: 500000 + 2 * ALONG, 77: 6000000}, False),
        ({181: X - X[0], 185: Y - Y[0], 189: 1 + INLINE, 193: 1 + CROSSLINE}, False),
    ],
)
def test_coordinates_that_count_like_lines_are_doubted(tmp_path, capsys, words, is_doubted):
    path = write_segy(tmp_path / "in.sgy", wiggles(40), words)
    stack_of(path)
    assert ("line numbers" in capsys.readouterr().out) == is_doubted
    stack_of(path, headers={"cdp_x": 181})
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.parametrize(("low", "high"), [(1500, 4000), (2000, 6000)])
def test_a_model_of_ibm_floats_that_is_labelled_ieee_is_noticed(tmp_path, capsys, low, high):
    path = model_file(tmp_path, low, high)
    assert (low, high) == range_of(path) and "Warning" not in capsys.readouterr().out
    with_samples(path, ibm_words(np.tile(np.linspace(low, high, 50), (12, 1))), 5)
    range_of(path)
    assert f"would be {low} to {high} as IBM floats" in capsys.readouterr().out
    assert (low, high) == range_of(path, sample_format="ibm")


@pytest.mark.parametrize(("low", "high"), [(2400, 4000), (1500, 2000), (200, 900), (2.4, 4)])
def test_narrow_ranges_of_true_ieee_velocities_pass(tmp_path, capsys, low, high):
    range_of(model_file(tmp_path, low, high))
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.parametrize("peak", [100, 3e4, 2e9])
def test_integers_and_floats_under_each_others_label_are_refused(tmp_path, peak):
    traces = np.rint(peak * wiggles() / np.abs(wiggles()).max())
    path = write_segy(tmp_path / "in.sgy", traces, LINE)
    with pytest.raises(Unsettled, match="are integers, but they look like IEEE"):
        stack_of(patched(path, 3225, b"\0\2"))
    assert stack_of(path, sample_format="ieee") == pytest.approx(traces)
    words = traces.astype(np.int32).view(np.uint32)
    assert stack_of(with_samples(path, words, 2)) == pytest.approx(traces)
    for code in (1, 5):
        with pytest.raises(InputError, match="look like integers"):
            stack_of(with_samples(path, words, code))


@pytest.mark.parametrize(
    ("card", "stored", "factor", "warnings"),
    [
        ("INTERVAL VELOCITY IN FT/S", (2550, 6800), 0.3048, 1),
        ("UNITS: FEET/SEC", (4000, 9000), 0.3048, 0),
        ("VELOCITY IN FT/S", (1500, 4000), 1, 1),
        ("VELOCITY IN M/S", (5000, 14000), 0.3048, 1),
        ("WATER AT 4900 FT/S", (1500, 6000), 1, 0),
    ],
)
def test_a_stated_unit_of_velocity_counts(tmp_path, capsys, card, stored, factor, warnings):
    assert tuple(factor * own for own in stored) == range_of(model_file(tmp_path, *stored, card))
    assert capsys.readouterr().out.count("Warning") == warnings


@pytest.mark.parametrize(
    ("card", "unit", "clashes"),
    [
        ("DEPTH DOMAIN, SAMPLE INTERVAL: 10 FT", 1, True),
        ("COORDINATES IN US SURVEY FEET", 1, True),
        ("XY IN METRES, DEPTH IN FEET", 1, True),
        ("COORDINATE UNITS: METERS", 2, True),
        ("COORDINATE UNITS: FEET", 2, False),
        ("MEASUREMENT SYSTEM (1=METERS, 2=FEET)", 2, False),
        ("GUNS AT 20 FT, UNITS M/S", 1, False),
    ],
)
def test_a_unit_of_length_against_byte_3255_is_flagged(tmp_path, capsys, card, unit, clashes):
    path = model_file(tmp_path, 1500, 3000, card, unit)
    range_of(path)
    assert ("but byte 3255 says" in capsys.readouterr().out) == clashes
    range_of(path, length_units="ft")
    assert "Warning" not in capsys.readouterr().out


def text_of(cards):
    return "".join(f"C{n:2} {card}".ljust(80) for n, card in enumerate(cards.split("|"), 1))


@pytest.mark.parametrize(
    ("cards", "domain"),
    [
        ("SAMPLE INTERVAL (MS): 5", "time"),
        ("Vertical axis: TWT (ms)", "time"),
        ("Z UNIT: MILLISECONDS", "time"),
        ("FINAL PSDM STACK IN DEPTH", "depth"),
        ("SAMPLE INTERVAL (M): 5", "depth"),
        ("RECORDING: SAMPLE RATE 2 MS|DEPTH STEP 5 M", "depth"),
        ("PSDM STACK IN DEPTH|STRETCHED BACK TO TIME", None),
        ("KIRCHHOFF DEPTH MIGRATION|SOURCE DEPTH 5 M", None),
        ("Time min: -4510.00 max: 10.00|SAMPLE INTERVAL|5 M GUNS", None),
    ],
)
def test_the_domain_is_read_from_the_text(cards, domain):
    assert text_header.domain(text_of(cards), 5000) == domain


@pytest.mark.parametrize(
    ("cards", "is_corrected"),
    [
        ("NMO CORRECTION APPLIED|NO MUTE", True),
        ("CDP GATHERS WITH NMO", True),
        ("Normal moveout has been applied", True),
        ("NMO: YES", True),
        ("NO NMO CORRECTION APPLIED", False),
        ("NMO NOT APPLIED", False),
        ("NMO APPLIED: NO", False),
        ("NON-NMO CORRECTED", False),
        ("NMO APPLIED|RADON|INVERSE NMO", False),
    ],
)
def test_applied_moveout_is_read_from_the_text(cards, is_corrected):
    assert text_header.says_corrected(text_of(cards)) == is_corrected


@pytest.mark.parametrize(
    ("slowest", "scanned_from", "count"), [(5200, 1400, 1), (5200, 3000, 0), (1800, 1400, 0)]
)
def test_picks_that_are_all_those_of_hard_rock_are_doubted(capsys, slowest, scanned_from, count):
    picks = np.linspace(slowest, 6300, 50)[None, None]
    _warn_of_limits(StackingVelocity(None, picks, confidence=1 + 0 * picks), scanned_from, 7000)
    assert capsys.readouterr().out.count("NMO may have been applied") == count


@pytest.mark.parametrize(
    ("codes", "kept"),
    [
        ((1, 1, -1), {1}),
        ((1, 23, 24), {1}),
        ((11, 31), {11}),
        ((14, -1), {14}),
        ((1, 16385, 16386), {1, 16385}),
        ((-1, -1), {-1}),
        ((130, 130, 2), {130}),
        ((99, 99, 99, 99, 1), {99, 1}),
    ],
)
def test_odd_codes_are_auxiliary_unless_there_is_little_else(tmp_path, codes, kept):
    codes = np.tile(codes, 4)
    path = write_segy(tmp_path / "shots.sgy", wiggles(len(codes)), {29: codes})
    assert set(codes[TraceFile(path).live()]) == kept


def test_floats_in_headers_are_noticed_under_any_scalar(tmp_path, capsys):
    words = LINE | {byte: ibm_words(LINE[byte]) for byte in (181, 185)}
    path = write_segy(tmp_path / "in.sgy", wiggles(), words | {71: -1000})
    stack_of(path)
    assert "500000 as an IBM float" in capsys.readouterr().out
    stack_of(path, coordinate_scalar=-1000)
    assert "Warning" not in capsys.readouterr().out
    with pytest.raises(InputError, match="500000 as an IBM float"):
        stack_of(write_segy(path, wiggles(), words | {71: -100, 185: 0}))


@pytest.mark.parametrize(("bend", "step"), [(0, 1), (0, -2), (150, 1)])
def test_the_numbers_of_one_line_are_kept(tmp_path, bend, step):
    words = {181: 500000 + 25 * ALONG, 185: 6000000 + bend * np.sin(ALONG / 12)}
    write_segy(tmp_path / "in.sgy", wiggles(40), words | {189: 7, 193: 101 + step * ALONG})
    _, x, inline, crossline = exported(run_here(tmp_path, EXPORT) / "stack.sgy", 181, 189, 193)
    assert set(inline) == {7} and list(crossline[np.argsort(x)]) == list(101 + step * ALONG)


def test_the_floats_of_su_do_not_become_positions(tmp_path):
    source, receiver = end_on(np.arange(0.0, 200, 50), np.arange(100.0, 400, 50))
    axes = {181: np.float32(0.004).view(np.int32), 189: np.float32(25).view(np.int32)}
    words = axes | {115: 200, 117: 4000, 193: 77}
    segy = write_shots(tmp_path / "in.sgy", wiggles(24), source, receiver, words)
    (tmp_path / "in.su").write_bytes(segy.read_bytes()[3600:])
    output = run_here(tmp_path, "inputs: {gathers: in.su}\nsteps: [export: {gathers: a.sgy}]")
    with segyio.open(output / "a.sgy", ignore_geometry=True) as file:
        assert [set(file.attributes(byte)[:]) for byte in (181, 189, 193)] == [{0}, {0}, {77}]


def test_traces_of_another_interval_are_flagged(tmp_path):
    write_segy(tmp_path / "in.sgy", wiggles(), LINE | {117: np.repeat([4000, 0, 2000], 4)})
    [warning] = warnings_of(run_here(tmp_path, EXPORT))
    assert "trace 9: has a sample interval of 2000" in warning
