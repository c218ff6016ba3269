import numpy as np
import pytest

from tests.support import cross_spreads, end_on, write_shots
from tomo_hpc.data.grid import Frame
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.gathers import read_survey
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.processing.beamforming.domains import prestack_domain


def survey_of(folder, source, receiver, extra=None, **options):
    path = write_shots(folder / "s.sgy", np.ones((len(source), 4)), source, receiver, extra)
    options = GathersInput(file=path, **options)
    return read_survey(TraceFile(path, options), options)


@pytest.mark.parametrize("angle", [0, 31, 118])
@pytest.mark.parametrize("scatter", [0, 1.5])
def test_a_shuffled_rotated_orthogonal_survey_gets_its_natural_bins(tmp_path, angle, scatter):
    random = np.random.default_rng(0)
    source, receiver = cross_spreads(lines=3, stations=24, interval=50)
    moved = (
        source + scatter * np.sin(1e3 * source + 7 * source[:, ::-1]),
        receiver + scatter * np.cos(9e2 * receiver),
    )
    order = random.permutation(len(source))
    survey = survey_of(tmp_path, *(Frame((4e5, 6e6), angle).to_map(ends[order]) for ends in moved))
    assert (survey.grid.x.step, survey.grid.y.step) == pytest.approx((25, 25), abs=0.1)
    assert (survey.grid.frame.angle - angle + 45) % 90 == pytest.approx(45, abs=0.2)
    expected = np.unique(source + receiver, axis=0, return_counts=True)[1]
    assert sorted(survey.fold[survey.fold > 0]) == sorted(expected)
    assert survey.azimuth is None
    domain = prestack_domain(survey, None)
    assert (domain.name, len(np.unique(domain.ensemble))) == ("cross-spread", 9)


def test_line_numbers_set_the_bins(tmp_path):
    source, receiver = cross_spreads(lines=2, stations=24, interval=50)
    cells = np.floor((source + receiver) / 2 / [50, 100])
    survey = survey_of(
        tmp_path, source, receiver, {189: 500 + 2 * cells[:, 1], 193: 70 - cells[:, 0]}
    )
    assert survey.grid.shape[:2] == tuple(np.ptp(cells, axis=0) + 1)
    for trace in (0, 500, 2000):
        i, j = (cells[trace] - cells.min(axis=0)).astype(int)
        assert trace in survey.traces_in(slice(i, i + 1), slice(j, j + 1))


def test_a_crooked_line_is_binned_along_its_length_with_true_offsets(tmp_path):
    def bent(points):
        turn = points[:, 0] / 6000
        return np.column_stack([5e5 + 6000 * np.sin(turn), 4e6 + 6000 * np.cos(turn)])

    straight = end_on(np.arange(1500.0, 7001, 50), np.arange(50, 1501, 50))
    source, receiver = map(bent, straight)
    survey = survey_of(tmp_path, source, receiver)
    every = np.arange(len(source))
    assert survey.grid.is_line
    assert survey.grid.x.step == pytest.approx(25, rel=0.01)
    assert survey.offsets(every) == pytest.approx(np.hypot(*(source - receiver).T), abs=0.2)
    along = survey.midpoints(every)[:, 0] - (straight[0] + straight[1])[:, 0] / 2
    assert along.std() < 6
    assert len(np.unique(prestack_domain(survey, "shot").ensemble)) == 111


def test_streamers_are_3d_with_one_azimuth(tmp_path):
    shots = [(x, y) for y in (0, 200, 400, 600) for x in np.arange(0, 1500, 50.0)]
    spread = [(-x, y) for y in (-150, -50, 50, 150) for x in np.arange(100, 1500, 25.0)]
    source = np.repeat(shots, len(spread), axis=0)
    frame = Frame((3e5, 7e6), -20)
    survey = survey_of(
        tmp_path, frame.to_map(source), frame.to_map(source + np.tile(spread, (len(shots), 1)))
    )
    assert (survey.grid.x.step, survey.grid.y.step) == pytest.approx((12.5, 50), abs=0.05)
    assert survey.azimuth == pytest.approx(70, abs=0.5)
    assert prestack_domain(survey, None).name == "shot"


def test_coordinates_that_contradict_offsets_are_refused_until_cdps_are_used(tmp_path):
    source, receiver = end_on(np.arange(1000.0, 2001, 50), np.arange(50, 1001, 50))
    wrong = {71: -1000, 21: (source + receiver)[:, 0] / 50}
    with pytest.raises(InputError, match="contradict offsets"):
        survey_of(tmp_path, source, receiver, wrong)
    survey = survey_of(tmp_path, source, receiver, wrong, cdp_spacing=25)
    assert (survey.grid.x.step, survey.longest_offset, survey.fold.max()) == (25, 1000, 10)


def test_one_sail_line_of_long_streamers_is_3d(tmp_path):
    spread = [(-x, y) for y in (-50, 50) for x in np.arange(100, 5000, 50.0)]
    source = np.repeat([(x, 0) for x in np.arange(0, 1500, 50.0)], len(spread), axis=0)
    assert survey_of(tmp_path, source, source + np.tile(spread, (30, 1))).grid.y.count == 2


def test_a_stray_station_is_refused_unless_its_trace_is_auxiliary(tmp_path):
    source, receiver = (
        ends + 5e5 for ends in end_on(np.arange(0.0, 1001, 50), np.arange(50, 1001, 50))
    )
    receiver[33] = 0
    with pytest.raises(InputError, match="trace 34 lies 7"):
        survey_of(tmp_path, source, receiver)
    codes = np.where(np.arange(len(source)) == 33, 4, 1)
    assert len(survey_of(tmp_path, source, receiver, {29: codes}).order) == len(source) - 1
