"""Finding each trace's source and receiver in SPS files or station tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.tables import concatenate
from tomo_hpc.errors import InputError
from tomo_hpc.formats.stations import sps
from tomo_hpc.formats.stations.lists import StationList, read_station_table
from tomo_hpc.formats.stations.recorded import End
from tomo_hpc.lazy import spatial
from tomo_hpc.options.inputs import StationsInput

_NEAR = 0.3  # of the usual distance between stations
_REACH = (1.0, 10.0)  # m; the least and the most that counts as near
_SAME = 1.0  # m between two entries for one station
_OR_DEAD = "or flag such traces as dead in byte 29"


def with_listed_stations(
    ends: tuple[End, End], numbers: dict[str, np.ndarray], files: list[StationsInput], unit: str
) -> tuple[End, End]:
    """The sources and the receivers, with what the ``files`` say in place of the headers.

    ``numbers`` are the traces' ``Headers.station_words``. ``unit`` is the headers' unit of length.
    """
    sps_files = [source.file for source in files if sps.is_sps(source.file)]
    lists = [_read(source, source.file in sps_files, unit) for source in files]
    names = ", ".join(source.file.name for source in files)
    if not (found := [stations for stations in lists if stations is not None]):
        raise InputError(f"{files[0].file}: has no S or R records. Add their files to `stations`.")
    listed, located = concatenate(found), any(end.plan.any() for end in ends)
    relations = None if located else sps.read_relations(sps_files)
    related = _relation_rows(ends[0], numbers, relations, names) if relations else None
    matched, ways = [], []
    for end in ends:
        stations = listed[listed.kind == end.kind]
        if not len(stations) and located:
            matched.append(end)
            ways.append(f"no {end.kind}s, which stay as in the headers")
            continue
        if not len(stations) or (not located and np.isnan(stations.plan).any()):
            raise InputError(
                f"{end.path}: has no coordinates, and {names} gives none for its {end.kind}s. Add "
                "them to `stations`."
            )
        if located and not np.isnan(stations.plan).any():
            rows, way = _by_position(end, stations, names), "position"
        elif relations:
            wanted = getattr(relations, end.kind)[related]
            rows, way = _by_name(end, stations, wanted, relations.lines, names), "X records"
        else:
            rows, way = _by_number(end, stations, numbers, names), "station number"
        matched.append(_from_list(end, stations, rows, located))
        ways.append(f"{len(np.unique(rows))} {end.kind}s by {way}")
    log.say(f"{ends[0].path.name}: found in {names}: {'; '.join(ways)}")
    return matched[0], matched[1]


def _read(source: StationsInput, is_sps: bool, unit: str) -> StationList | None:
    if is_sps:
        return sps.read_points(source.file, source.length_units, unit)
    if unit != "m" and not source.length_units:
        log.say(f"{source.file.name}: lengths with no unit are taken in {unit}, like the headers'")
        source = source.model_copy(update={"length_units": unit})
    return read_station_table(source)


def _from_list(end: End, stations: StationList, rows: np.ndarray, located: bool) -> End:
    if (blank := np.isnan(stations.elevation[rows])).any():
        raise InputError(
            f"{stations.place[rows[np.argmax(blank)]]}: this {end.kind} has no elevation, though "
            "others have. Fill it in."
        )
    # What the list leaves out altogether stays as the headers have it.
    heights = {
        name: getattr(stations, name)[rows]
        for name in ("elevation", "depth", "water_depth")
        if getattr(stations, name).any()
    }
    origin = Path(stations.place[0].rpartition(", line")[0]).name
    return replace(
        end,
        plan=end.plan if located else stations.plan[rows],
        origin=origin if "elevation" in heights or "depth" in heights else end.origin,
        **heights,
    )


def _by_position(end: End, stations: StationList, names: str) -> np.ndarray:
    distinct, first, same = np.unique(stations.plan, axis=0, return_index=True, return_inverse=True)
    _refuse_twins(stations, first[same.ravel()], "position")
    tree = spatial.KDTree(distinct)
    reach = np.clip(_NEAR * np.median(tree.query(distinct, [2])[0]), *_REACH)
    rows, station = end.stations
    distance, nearest = (found[station] for found in tree.query(end.plan[rows]))
    if (lost := distance > reach).any():
        row = int(np.argmax(lost))
        raise InputError(
            f"{end.place(row)} is not in {names}, whose nearest {end.kind} is {distance[row]:.1f} m "
            f"away ({lost.sum()} of {len(lost)} traces have none within {reach:.1f} m). Check that "
            f"both have the same map and unit; add the station, {_OR_DEAD}."
        )
    return first[nearest]


def _by_number(
    end: End, stations: StationList, numbers: dict[str, np.ndarray], names: str
) -> np.ndarray:
    word = f"{end.kind}_station"
    if np.isnan(stations.number).any() or not numbers[word].any():
        raise InputError(
            f"{end.path}: nothing ties its {end.kind}s to {names}. That takes coordinates in both, "
            f"or SPS X records, or station numbers in both, as in `headers: {{{word}: 233}}`."
        )
    _, first, same = np.unique(stations.number, return_index=True, return_inverse=True)
    _refuse_twins(stations, first[same], "number")
    rows = _rows_of(numbers[word], stations.number)
    if (lost := rows < 0).any():
        row = int(np.argmax(lost))
        raise InputError(
            f"{end.trace_place(end.traces[row])}: {end.kind} station {numbers[word][row]:.10g} "
            f"is not in {names} ({lost.sum()} of {len(lost)} traces). Check `headers: "
            f"{{{word}: ...}}`; add the station, {_OR_DEAD}."
        )
    return rows


def _relation_rows(
    end: End, numbers: dict[str, np.ndarray], relations: sps.Relations, names: str
) -> np.ndarray:
    keys = relations.record + 1j * relations.channel
    rows = _rows_of(numbers["record"] + 1j * numbers["channel"], keys)
    if (lost := rows < 0).any():
        row = int(np.argmax(lost))
        raise InputError(
            f"{end.trace_place(end.traces[row])}: no X record of {names} has record "
            f"{numbers['record'][row]:.0f}, channel {numbers['channel'][row]:.0f} ({lost.sum()} of "
            f"{len(lost)} traces). If those are not in bytes 9 and 13, give `record` and `channel` "
            f"under `headers`; otherwise add the X records, {_OR_DEAD}."
        )
    stations = np.hstack([relations.source, relations.receiver])
    if (twice := (stations != stations[_rows_of(keys, keys)]).any(axis=1)).any():
        row = int(np.argmax(twice))
        raise InputError(
            f"{end.path}: the X records of {names} give record {relations.record[row]:.0f}, channel "
            f"{relations.channel[row]:.0f} two sets of stations. Remove one, or renumber the records."
        )
    return rows


def _by_name(
    end: End, stations: StationList, wanted: np.ndarray, lines: tuple[str, ...], names: str
) -> np.ndarray:
    """``wanted`` (n, 3) has each trace's line, as a row of ``lines``, point number and index."""

    def key(line: np.ndarray, point: np.ndarray, index: np.ndarray) -> np.ndarray:
        return 10 * line + index + 1j * np.round(point, 2)  # an index is one digit

    known = {name: row for row, name in enumerate(lines)}
    own_line = np.array([known.setdefault(name, len(known)) for name in stations.line.tolist()])
    keys = key(own_line, stations.number, stations.index)
    _refuse_twins(stations, _rows_of(keys, keys), "number")
    rows = _rows_of(key(*wanted.T), keys)
    if (lost := rows < 0).any():
        row = int(np.argmax(lost))
        line, point, index = wanted[row]
        raise InputError(
            f"{end.trace_place(end.traces[row])}: its X record names {end.kind} line "
            f"{lines[int(line)]}, point {point:.10g}, index {index:.0f}, which is not in {names} "
            f"({lost.sum()} of {len(lost)} traces). Add the station, {_OR_DEAD}."
        )
    return rows


def _rows_of(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The first row of ``keys`` that has each wanted one, or -1."""
    distinct, first = np.unique(keys, return_index=True)
    at = np.searchsorted(distinct, wanted).clip(max=len(distinct) - 1)
    return np.where(distinct[at] == wanted, first[at], -1)


def _refuse_twins(stations: StationList, first: np.ndarray, shared: str) -> None:
    """``first`` is, for each row, the earliest one that a trace could not be told from."""
    where = np.column_stack([stations.plan, stations.elevation])
    if (differs := (np.abs(where - where[first]) > _SAME).any(axis=1)).any():
        row = int(np.argmax(differs))
        raise InputError(
            f"{stations.place[row]}: this {stations.kind[row]} has the {shared} of the one at "
            f"{stations.place[first[row]]}, but lies elsewhere or at another height. Remove one, or "
            "give SPS files with X records."
        )
