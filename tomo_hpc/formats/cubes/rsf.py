"""Madagascar's RSF: a text header of axes, the first of which is vertical, and a binary file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_hpc import __version__, log
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import BOUNDARIES
from tomo_hpc.errors import InputError
from tomo_hpc.formats.files import replacing, write_text
from tomo_hpc.formats.units import LENGTHS, TIMES, spelled

FORMAT_VERSION = 2
"""Version 2 is in depth on a datum other than 0, or under a ground. Other files are marked 1."""

_END = b"\x0c\x0c\x04"  # of a header whose values follow in the same file
_LONGEST_HEADER = 1 << 20
_TYPES = {"native_float": "<f4", "xdr_float": ">f4", "native_double": "<f8", "native_int": "<i4"}


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The newest value of each key, and the header's length in bytes."""
    with path.open("rb") as file:
        text = file.read(_LONGEST_HEADER).partition(_END)[0]
    # Samples spell any key by chance, but the headers of traces have a zero byte before them.
    if b"n1=" not in text.partition(b"\0")[0]:
        return {}, len(text) + len(_END)
    pairs = re.findall(
        r"""(?<!\w)(\w{1,30})=(?:"([^"\n]*)"|'([^'\n]*)'|(\S*))""", text.decode("utf-8", "replace")
    )
    return {key: "".join(values) for key, *values in pairs}, len(text) + len(_END)


def is_rsf(path: Path) -> bool:
    """By the keys that every header has."""
    return {"n1", "in"} <= _header(path)[0].keys()


def data_file(path: Path) -> list[Path]:
    """The file that holds the values, if it is there: where the header says, or else beside it."""
    named = Path(_header(path)[0].get("in", "stdin").replace("\0", "")[:250])
    places = [path] if named == Path("stdin") else [path.parent / named, path.parent / named.name]
    return [place for place in places if place.is_file()][:1]


def stated_unit(path: Path) -> str:
    """That of the values, or nothing."""
    return spelled(_header(path)[0].get("unit", ""))


def stated_datum(path: Path) -> float | None:
    """The elevation (m) of z = 0, by the key ``datum``."""
    if (datum := _header(path)[0].get("datum")) is None:
        return None
    if not re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d)?", datum):
        raise InputError(f"{path}: datum={datum} should be an elevation in metres. Correct it.")
    return float(datum)


def side_files(path: Path) -> dict[str, Path]:
    """Those that a header names for the ground and the seabed."""
    keys = _header(path)[0]
    return {
        name: path.parent / keys[name] for name in BOUNDARIES if keys.get(name, "").endswith(".rsf")
    }


def read_boundaries(path: Path, grid: Grid) -> dict[str, np.ndarray]:
    """The depths [x, y] (m) in a model's side files."""
    maps = {}
    for name, side in side_files(path).items():
        if not side.is_file():
            raise InputError(f"{path}: its {name}, {side.name}, is missing. Copy it beside it.")
        depths = read_cube(side, "m", in_time=False)[1]
        if depths.shape != (*grid.shape[:2], 1) or not np.isfinite(depths).all():
            raise InputError(f"{side}: must hold one depth for each column of {path.name}.")
        maps[name] = depths[..., 0].astype(float)
    return maps


def read_cube(path: Path, length_unit: str | None, in_time: bool) -> tuple[Grid, np.ndarray]:
    """``length_unit`` serves the axes that have none."""
    keys, length = _header(path)
    try:
        counts = [int(keys.get(f"n{k}", 1)) for k in range(1, 10)]
        steps = [float(keys[f"d{k}"] if counts[k - 1] > 1 else 1) for k in (1, 2, 3)]
        starts = [float(keys.get(f"o{k}", 0)) for k in (1, 2, 3)]
        frame = Frame(
            (float(keys.get("east", 0)), float(keys.get("north", 0))), float(keys.get("angle", 0))
        )
        kind = np.dtype(_TYPES[keys.get("data_format", "native_float")])
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{path}: its RSF header lacks, or has a wrong value for, {error}. Correct it."
        ) from error
    if (
        min(counts) < 1
        or max(counts[3:]) > 1
        or not np.isfinite(steps + starts).all()
        or min(steps) <= 0
    ):
        raise InputError(
            f"{path}: should have up to three axes, with positive n and d. Correct its header."
        )
    stated = [spelled(keys.get(f"unit{k}", "")) for k in (1, 2, 3)]
    if stated[0] in (LENGTHS if in_time else TIMES):
        raise InputError(
            f"{path}: its first axis is in {stated[0]}, but should be {'time' if in_time else 'depth'}."
        )
    known = length_unit or next((unit for unit in stated if unit in LENGTHS), None)
    if not known:
        known = "km" if steps[1] < 0.5 else "m"
        log.warn(
            f"{path.name} does not say its unit of length: taking {known}, "
            f"from d2={steps[1]:g}. `length_units` sets it."
        )
    factors = [(LENGTHS | TIMES).get(unit, LENGTHS[known]) for unit in stated]
    factors[0] = TIMES.get(stated[0], 1.0) if in_time else factors[0]
    z, x, y = (Axis(o * f, d * f, n) for o, d, n, f in zip(starts, steps, counts, factors))

    data, offset = next(iter(data_file(path)), None), length * (keys["in"] == "stdin")
    if data is None or data.stat().st_size < offset + kind.itemsize * x.count * y.count * z.count:
        raise InputError(
            f"{path}: its values, in={keys['in']}, are missing or cut short. Copy them beside it."
        )
    values = np.memmap(data, kind, "r", offset, (y.count, x.count, z.count)).transpose(1, 0, 2)
    return Grid(x, y, z, frame), np.array(values, np.float32, order="C")


def write_cube(
    path: Path,
    grid: Grid,
    values: np.ndarray,
    in_depth: bool,
    unit: str,
    boundaries: Mapping[str, np.ndarray] | None = None,
) -> None:
    """The values go into a file beside the header, whose name ends in @.

    Each of the ``boundaries``, depths [x, y] (m), gets a side file such as vp_surface.rsf.
    """
    keys = [f"datum={grid.frame.datum!r}"] if grid.frame.datum or boundaries else []
    for name, depths in (boundaries or {}).items():
        side = path.with_stem(f"{path.stem}_{name}")
        write_cube(side, replace(grid, z=Axis(0.0, 1.0, 1)), depths[..., None], True, "m")
        keys.append(f'{name}="{side.name}"')
    off_datum = grid.frame.datum or any(z.any() for z in (boundaries or {}).values())
    data = path.with_name(f"{path.name}@")
    with replacing(data) as partial, partial.open("wb") as file:
        for j in range(grid.y.count):
            file.write(values[:, j].astype("<f4").tobytes())
    labels = ("Depth", "m") if in_depth else ("Time", "s"), ("X", "m"), ("Y", "m")
    lines = [
        f'n{k}={axis.count} d{k}={axis.step!r} o{k}={axis.start!r} label{k}="{label}" unit{k}="{own}"'
        for k, axis, (label, own) in zip((1, 2, 3), (grid.z, grid.x, grid.y), labels)
    ]
    (east, north), angle = grid.frame.origin, grid.frame.angle
    lines += [
        f"east={east!r} north={north!r} angle={angle!r}",
        *keys,
        f'unit="{unit}" format_version={FORMAT_VERSION if in_depth and off_datum else 1}',
    ]
    lines += [f'esize=4 data_format="native_float" in="{data}"']
    write_text(path, "\n\t".join([f"tomo-hpc {__version__}", *lines]) + "\n")
