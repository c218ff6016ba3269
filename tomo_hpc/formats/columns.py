"""What the columns of a table may be called and hold, and their values in the program's units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import units
from tomo_hpc.options.inputs import TableInput

_UNIT = re.compile(r"(?i)(?:\s*[(\[]([^(\[]*)[)\]]|[_ ](m?s|msec|m|ft|feet|(?:k?m|ft)/s))$")
VERTICAL = ("z", "md", "tvd", "tvdss")
NULLS = (-999.25, -999.0, -999.99, -9999.0, -9999.25, -9999.99, -99999.0, -99999.99, -999999.0)
_HIGH_NULLS = (999.25, 999.99, 9999.0, 9999.25, 9999.99, 99999.0, 99999.99, 999999.0)
_FEW = 30.0  # m, ft or ms, which a whole column seldom stays below


@dataclass(frozen=True, eq=False)
class Column:
    """``units`` maps each unit that it may have to a factor. ``expected`` describes its ``limits``.

    One that ``heads_groups`` may be blank below a group's first row. One that ``counts`` is whole.
    Its ``fallbacks`` name it, in their order, only where no other heading does.
    """

    name: str
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)
    expected: str = "a finite number"
    text: bool = False
    may_be_null: bool = False
    heads_groups: bool = False
    counts: bool = False
    fallbacks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """A kind of table. Each of its ``needs`` is a choice, such as "x y | inline crossline".

    Rows may start with one more cell than the header has, which is then the ``leading`` column.
    It ``takes_columns`` if a flow can name them for a file with no header row.
    """

    columns: tuple[Column, ...]
    needs: tuple[str, ...]
    leading: str | None = None
    takes_columns: bool = True

    def with_columns(self, *more: Column) -> "Layout":
        return replace(self, columns=self.columns + more)

    def match(self, headings: Sequence[str]) -> dict[int, Column]:
        """The columns that headings name, by their place."""
        known = {key_of(name): c for c in self.columns for name in (c.name, *c.aliases)}
        keys = [key_of(name) for name in headings]
        found = {index: known[key] for index, key in enumerate(keys) if key in known}
        for column in (c for c in self.columns if c.fallbacks and c not in found.values()):
            if key := next((k for k in map(key_of, column.fallbacks) if k in keys), None):
                found[keys.index(key)] = column
        return found

    def missing(self, headings: Sequence[str]) -> str:
        """What the table lacks, if anything."""
        present = {column.name for column in self.match(headings).values()}
        choices = ([choice.split() for choice in need.split("|")] for need in self.needs)
        lacking = (
            min(([n for n in names if n not in present] for names in c), key=len) for c in choices
        )
        return ", ".join(name for names in lacking for name in names)

    @property
    def example(self) -> list[str]:
        return [name for need in self.needs for name in need.split("|")[0].split()]

    @property
    def advice(self) -> str:
        needs = (
            " or ".join(" and ".join(c.split()) for c in need.split("|")) for need in self.needs
        )
        return f"The table needs: {'; '.join(needs)}."


def key_of(heading: str) -> str:
    """A heading without its unit, case and punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", heading).lower())


def unit_of(heading: str) -> str:
    """The unit that ends a heading, as in "t (ms)" or "t_ms", or nothing."""
    return units.spelled(found[1] or found[2] or "") if (found := _UNIT.search(heading)) else ""


def is_null(values: np.ndarray, null: float | None = None) -> np.ndarray:
    """Which values of a column mark one as missing. ``null`` is a further such mark."""
    missing = ~(np.abs(values) < 1e29) | np.isin(values, [*NULLS, np.nan if null is None else null])
    # These may be depths or times, unless the others are much smaller.
    nines = np.isin(values, _HIGH_NULLS)
    others = np.abs(values[~missing & ~nines])
    return missing | (nines & (values > min(2 * others.max() if others.size else np.inf, 5e4)))


@dataclass(frozen=True)
class Rows:
    """Columns by name, each row's line in the file, the units that it states, the headings that
    were not used, the text above the headings, and each column's heading. A table with
    the program's headings may state its ``datum``, and ``is_bare`` if nothing else shows that the
    program wrote it. ``grouped`` has the first cell of each column whose points may mark thousands.

    ``converted`` adds to ``units`` those that the other columns were taken to be in.
    """

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray | None = None
    units: dict[str, str] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    preamble: str = ""
    headings: dict[str, str] = field(default_factory=dict)
    datum: float | None = None
    is_bare: bool = False
    grouped: dict[str, str] = field(default_factory=dict)

    @property
    def is_vouched_for(self) -> bool:
        """Whether the program wrote it on a datum, so that its signs are beyond doubt."""
        return self.datum is not None and not self.is_bare

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def place(self, row: int) -> str:
        return f"{self.path}, " + (
            f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        )

    def where(self, chosen: np.ndarray) -> "Rows":
        lines = None if self.lines is None else self.lines[chosen]
        return replace(self, columns={k: v[chosen] for k, v in self.columns.items()}, lines=lines)

    def without(self, name: str) -> "Rows":
        return replace(self, columns={k: v for k, v in self.columns.items() if k != name})

    def is_headed(self, *names: str) -> bool:
        """Whether these columns have just the program's own headings, and so their meaning."""
        return self.lines is None or all(self.headings.get(name) == name for name in names)

    def without_nulls(self, layout: Layout, null: float | None = None) -> "Rows":
        """Leave out the rows that mark a value as missing."""
        missing = np.zeros(len(self), bool)
        for column in layout.columns:
            if column.may_be_null and not column.text and column.name in self:
                missing |= is_null(self[column.name], null)
        if missing.all():
            raise InputError(f"{self.path}: all of its values are null. Check the file.")
        if missing.any():
            log.say(f"{self.path.name}: leaving out {missing.sum()} rows of null values")
        return self.where(~missing)

    def converted(self, layout: Layout, options: TableInput) -> "Rows":
        """In the program's units, and within the layout's limits."""
        own = [column for column in layout.columns if column.name in self and not column.text]
        chosen: dict[str, str] = {}
        for column in (column for column in own if column.units):
            unit = self.units.get(column.name) or self._unstated(column, options, chosen)
            if column.units is None or unit not in column.units:
                raise InputError(
                    f"{self.path}: the unit of '{column.name}', {unit}, is not known. Use one of: "
                    f"{', '.join(column.units or ())}."
                )
            chosen[column.name] = unit
            self._check_unit(column.name, unit)
        factors = {c.name: c.units[chosen[c.name]] for c in own if c.units}
        rows = replace(
            self,
            columns={k: v * factors[k] if k in factors else v for k, v in self.columns.items()},
            units=self.units | chosen,
        )
        for column in own:
            rows._check(column)
        return rows

    def _check_unit(self, name: str, unit: str) -> None:
        """Refuse what is left open until a column's unit is known."""
        if name in self.grouped and unit in ("m", "ft", "ms") and np.abs(self[name]).max() < _FEW:
            raise InputError(
                f"{self.place(int(np.argmax(self[name] != 0)))}: the point in {name} "
                f"'{self.grouped[name]}' could mark decimals or thousands. Save the table with no "
                "thousands separator, or with more or fewer than three decimals."
            )
        if name == "z" and unit != "m" and self.datum and self.is_bare:
            raise InputError(
                f"{self.path}: its z is in {unit}, so the unit of its column `datum` is open. "
                "Remove that column, and give the input a `datum` in metres."
            )

    def _unstated(self, column: Column, options: TableInput, chosen: Mapping[str, str]) -> str:
        """The unit of a column whose heading has none. ``chosen`` has those of the ones before it."""
        values, kind = self[column.name], column.units or {}
        if kind is units.TIMES:
            return options.time_units or units.evident_time_unit(self.path, values)
        if kind is units.SPEEDS:
            earlier = next((unit for unit in chosen.values() if unit in kind), None)
            known = options.units or earlier or units.noted_speed_unit(self.preamble)
            in_feet = options.length_units == "ft" or self._has_feet(chosen)
            return known or units.evident_speed_unit(self.path, values, in_feet)
        if kind not in (units.LENGTHS, units.SLOPES):
            return next(iter(kind))
        length = options.length_units or self._length_unit(column, chosen)
        if kind is units.LENGTHS:
            return length
        time = options.time_units or "s"
        if not options.time_units and "ms" in chosen.values():
            # No slope in s/m is this steep, and few in ms/m are gentler.
            slopes = [self[c] for c in ("dtdx", "dtdy") if c not in self.units]
            time = "ms" if np.abs(slopes).max() > 0.002 else "s"
            log.say(f"{self.path.name}: taking {column.name} as {time}/{length}, from its size")
        return f"{time}/{length}"

    def _has_feet(self, chosen: Mapping[str, str]) -> bool:
        named = (*self.units.values(), *chosen.values())
        return any("ft" in unit for unit in named) or units.mentions_feet(self.preamble)

    def _length_unit(self, column: Column, chosen: Mapping[str, str]) -> str:
        if noted := units.noted_length_unit(self.preamble, column.name in VERTICAL):
            log.say(f"{self.path.name}: {column.name} is in {noted}, by the text above the table")
            return noted
        if self._has_feet(chosen):
            raise Unsettled(
                f"{self.path}: speaks of feet, but {column.name} has no unit. Give it one "
                "in its heading, or give `length_units` for all such columns.",
                length_units="m",
            )
        if "m" not in (*chosen.values(), *self.units.values()):
            log.say(f"{self.path.name}: taking lengths as metres: it names no other unit")
        return "m"

    def _check(self, column: Column) -> None:
        """Refuse values that cannot be right, which most often means another unit."""
        values, (low, high) = self[column.name], column.limits
        if (
            bad := np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high)))
        ).size:
            hint = f" A unit can be given in the heading, as in '{column.name} (unit)'."
            raise InputError(
                f"{self.place(bad[0])}: {column.name} is {values[bad[0]]:g}, but should be "
                f"{column.expected} ({len(bad)} of {len(values)} rows are not)."
                + (hint if column.units and self.lines is not None else "")
            )


_POSITION = (units.LENGTHS, (-1e8, 1e8), "a map coordinate in metres")
X = Column("x", ("easting", "east", "cdp_x", "cmp_x", "x_coord", "utm_x"), *_POSITION)
Y = Column("y", ("northing", "north", "cdp_y", "cmp_y", "y_coord", "utm_y"), *_POSITION)
INLINE = Column("inline", ("iline", "il", "in_line", "line"), counts=True)
CROSSLINE = Column("crossline", ("xline", "xl", "x_line", "trace"), counts=True)
ELEVATION = (units.LENGTHS, (-12e3, 9e3), "an elevation in metres, positive up")
WEIGHT = Column("weight", (), None, (0, np.inf), "zero or more")
