"""Which elevation statics a file's traces have had, by its stamp or by its trace headers."""

import re
from dataclasses import dataclass, replace

import numpy as np
from segyio import TraceField

from tomo_hpc import log
from tomo_hpc.data.stations import Terrain
from tomo_hpc.data.survey import Survey
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.processing.statics import ElevationStatics, elevation_part

STAMP_LINE = 37
"""Of the text header, from 1."""

_STAMP = re.compile(r"STATICS TO DATUM (\S+) M, (\S+) M/S, (\d+) TRACES, RMS (\S+) MS")
_SAMPLE = 5000  # traces
_SAME_RMS = 0.05  # ms
_NEGLIGIBLE = 0.004  # s


@dataclass(frozen=True)
class Stamp:
    """All the elevation ``statics`` that a file's traces have. The number of ``traces`` and the
    ``rms`` (ms) of the shifts tell whether a later flow has the same stations.
    """

    statics: ElevationStatics
    traces: int
    rms: float

    @classmethod
    def of(cls, statics: ElevationStatics, survey: Survey) -> "Stamp":
        shifts = statics.of(survey, _spread_traces(survey))
        return cls(statics, len(survey.order), 1e3 * float(np.sqrt(np.mean(shifts**2))))

    @classmethod
    def in_file(cls, file: TraceFile) -> "Stamp | None":
        found = _STAMP.search(file.storage.text[80 * (STAMP_LINE - 1) : 80 * STAMP_LINE])
        if not (found and file.is_shifted):
            return None
        datum, velocity, traces, rms = map(float, found.groups())
        return cls(ElevationStatics(datum, velocity), int(traces), rms)

    @property
    def text(self) -> str:
        return (
            f"STATICS TO DATUM {self.statics.datum:.7g} M, {self.statics.velocity:.6g} M/S, "
            f"{self.traces} TRACES, RMS {self.rms:.2f} MS"
        )


def _spread_traces(survey: Survey) -> np.ndarray:
    """Some live traces from all over the file, whatever the bins are."""
    count = len(survey.shot)
    some = np.unique(np.random.default_rng(0).integers(count, size=_SAMPLE))
    some = np.arange(count) if count <= _SAMPLE else some
    return some[survey.shot[some] >= 0] if (survey.shot[some] >= 0).any() else survey.order


def lies_on_flat_datum(file: TraceFile, options: GathersInput) -> bool:
    """Whether its traces were moved to a flat datum in a way that cannot be undone."""
    return options.moved_to_datum is not None or (file.is_shifted and not Stamp.in_file(file))


def has_statics(file: TraceFile, options: GathersInput) -> bool:
    """Whether any were applied to its traces, for elevation or otherwise."""
    if file.is_shifted or options.moved_to_datum is not None:
        return True
    if options.statics_applied is not None:
        return options.statics_applied
    return bool(file.word(TraceField.TotalStaticApplied, file.some).any())


def on_flat_datum(survey: Survey, file: TraceFile, options: GathersInput) -> Survey:
    """With all stations on the datum that the traces were moved to; by default the survey's."""
    stations, datum = survey.stations, survey.grid.frame.datum
    moved_to = datum if options.moved_to_datum is None else options.moved_to_datum
    z = np.full(len(stations), datum - moved_to)
    furthest = np.abs(stations.position[:, 2] - z).max()
    if stations.setting == "unknown" or furthest < 0.01:
        return survey
    log.warn(
        f"{file.path.name}: its traces were moved to a flat datum, so all stations count as lying "
        f"at {moved_to:g} m, up to {furthest:.0f} m from where they were. Traces without statics "
        "give a better model."
        + " Give `moved_to_datum` if that was not the datum."
        * (options.moved_to_datum is None)
    )
    on_land = stations.setting == "land"
    stations = replace(
        stations,
        position=np.column_stack([stations.position[:, :2], z]),
        floor=z if on_land else stations.floor,
        setting="land" if on_land else "marine",
    )
    terrain = Terrain.of(stations, survey.grid, survey.longest_offset)
    return replace(survey, stations=stations, terrain=terrain)


def applied_statics(
    survey: Survey, file: TraceFile, options: GathersInput
) -> ElevationStatics | None:
    """The elevation statics in a file's traces, which steps take off again. It logs what it finds."""
    ignores_stations = options.setting == "flat" or lies_on_flat_datum(file, options)
    if not (stamp := Stamp.in_file(file)):
        unknown = survey.stations.setting == "unknown"
        return None if ignores_stations or unknown else _in_headers(survey, file, options)
    now = Stamp.of(stamp.statics, survey)
    same = abs(now.rms - stamp.rms) < _SAME_RMS
    if ignores_stations and not same:
        return None
    # A part of the file has another rms, but cannot have lost all its elevations.
    if not same and (now.traces == stamp.traces or survey.stations.setting == "unknown"):
        raise InputError(
            f"{file.path}: its statics (text header, line {STAMP_LINE}) were computed for other "
            "stations than these. Give the `stations`, depths and other options of the flow that "
            f"applied them, or `moved_to_datum: {stamp.statics.datum:g}`, or use the raw traces."
        )
    log.say(
        f"{file.path.name}: its statics to {stamp.statics.datum:g} m at "
        f"{stamp.statics.velocity:g} m/s are taken off again, as steps work from the stations"
    )
    return stamp.statics


def _in_headers(survey: Survey, file: TraceFile, options: GathersInput) -> ElevationStatics | None:
    if options.statics_applied is False:
        return None
    traces, name = _spread_traces(survey), file.path.name
    total, at_source, at_receiver = (
        file.scaled(word, TraceField.ScalarTraceHeader, traces) / 1e3
        for word in (
            TraceField.TotalStaticApplied,
            TraceField.SourceStaticCorrection,
            TraceField.GroupStaticCorrection,
        )
    )
    statics, where = (
        (total, "byte 103") if total.any() else (at_source + at_receiver, "bytes 99 and 101")
    )
    if not statics.any() and options.statics_applied:
        raise InputError(
            f"{file.path}: `statics_applied` needs the statics in byte 103, or 99 and 101. Say where "
            "they are with `headers`, or give their datum as `moved_to_datum`."
        )
    if not statics.any():
        return None
    if not total.any() and not options.statics_applied:
        # The standard has byte 103 at zero until statics are applied.
        log.warn(
            f"{name} has statics in {where}, but none in byte 103: taking them as not applied. Give "
            "`statics_applied: true` if they were, or `false` to confirm."
        )
        return None
    size = f"{1e3 * statics.min():.0f} to {1e3 * statics.max():.0f} ms in {where}"
    if not (found := elevation_part(survey, traces, statics)):
        if abs(statics.mean()) < _NEGLIGIBLE and statics.std() < 2 * _NEGLIGIBLE:
            log.say(f"{name}: its statics of {size} do not follow elevation, and stay applied")
        else:
            log.warn(
                f"{name}: elevations do not explain its statics of {size}, so they stay applied. If "
                "they moved the traces to a flat datum, give its elevation as `moved_to_datum`."
            )
        return None
    part, rest = found
    datum = "a floating datum" if part.floating else f"a datum at {part.datum:.0f} m"
    log.say(
        f"{name}: of its statics of {size}, those to {datum} at {part.velocity:.0f} m/s are taken "
        f"off again; the other {1e3 * rest.std():.1f} ms rms stay applied"
    )
    return part
