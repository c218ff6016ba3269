"""Dataclasses whose arrays are the columns of one table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

Self = TypeVar("Self", bound="Table")


@dataclass(frozen=True)
class Table:
    """Every array field has one entry per row. Other fields describe the whole table."""

    def columns(self) -> dict[str, np.ndarray]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def headed(self) -> dict[str, np.ndarray]:
        """The columns under the names that they have in files."""
        return self.columns()

    def __len__(self) -> int:
        return len(next(iter(self.columns().values())))

    def __getitem__(self: Self, rows: Any) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def assign(self: Self, rows: Any, source: Self) -> None:
        """Overwrite some rows in place."""
        for name, column in self.columns().items():
            column[rows] = getattr(source, name)


def concatenate(tables: Sequence[Self]) -> Self:
    """The rows of several tables of one kind, in order."""
    names = tables[0].columns()
    return replace(
        tables[0], **{name: np.concatenate([getattr(t, name) for t in tables]) for name in names}
    )


def batches(rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Consecutive runs of at most ``size``; none if there are no rows."""
    return [rows[first : first + size] for first in range(0, len(rows), size)]
