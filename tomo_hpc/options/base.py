"""What all groups of options share."""

import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

Self = TypeVar("Self", bound="Options")


class Options(BaseModel):
    """Options left at ``None`` are worked out from the data, and logged."""

    # A flow uses few of the groups, so each builds its validator when it is first needed.
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def with_defaults(self: Self, defaults: Mapping[str, Any]) -> Self:
        """A copy with these values for those that were left at ``None``."""
        return self.model_copy(update={**defaults, **self.model_dump(exclude_none=True)})


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        raise ValueError(f"this locale cannot spell {path}. Set PYTHONUTF8=1") from None
    path = ((info.context or {}).get("folder", Path()) / path.expanduser()).resolve()
    if not path.is_file():
        raise ValueError(f"there is no file {path}. Paths are relative to the flow's own folder")
    return path


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("this should be a number, not yes or no")
    return value


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError("give the lower limit first, then the higher one")
    return limits


SLOWEST, FASTEST = 100.0, 9000.0
"""Plausible velocities (m/s). A model beyond them could not be read back."""

THOMSEN_BOUNDS = {"delta": (-0.2, 0.5), "epsilon": (0.0, 0.5)}
"""What tomography keeps δ and ε within (Koren et al., 2008)."""

ExistingFile = Annotated[Path, AfterValidator(_existing_file)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Length = Annotated[Number, Field(ge=10)]  # anything less is likely in kilometres
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Velocity = Annotated[Number, Field(ge=SLOWEST, le=FASTEST)]
Range = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_rising)]
VelocityRange = Annotated[tuple[Velocity, Velocity], AfterValidator(_rising)]
Delta = Annotated[Number, Field(ge=THOMSEN_BOUNDS["delta"][0], le=THOMSEN_BOUNDS["delta"][1])]
Epsilon = Annotated[Number, Field(ge=THOMSEN_BOUNDS["epsilon"][0], le=THOMSEN_BOUNDS["epsilon"][1])]
Tilt = Annotated[Number, Field(ge=-90, le=90)]
Azimuth = Annotated[Number, Field(ge=-360, le=360)]
Name = Annotated[str, Field(coerce_numbers_to_str=True)]

unique = AfterValidator(lambda values: list(dict.fromkeys(values)))


def _as_pair(value: Any) -> Any:
    """One number stands for both of a pair."""
    return value if isinstance(value, list | tuple) else (value, value)


PAIR = BeforeValidator(_as_pair, float | tuple[float, float])


def first_rises(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if not rows or any(a[0] >= b[0] for a, b in pairwise(rows)):
        raise ValueError("give one or more pairs, whose first numbers rise")
    return rows


Seconds = Annotated[Number, Field(ge=0, le=30)]
TimeVelocityPairs = Annotated[list[tuple[Seconds, Velocity]], AfterValidator(first_rises)]
OffsetTimePairs = Annotated[list[tuple[NonNegative, Seconds]], AfterValidator(first_rises)]


def _as_xyz(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError("give lengths in metres as [lateral, vertical] or [x, y, z]")
    return value if len(value) == 3 else (value[0], *value)


_XYZ = BeforeValidator(_as_xyz, Annotated[list[float], Field(min_length=2, max_length=3)])
Lengths = Annotated[tuple[Positive, Positive, Positive], _XYZ]
Scale = Annotated[tuple[Length, Length, Length], _XYZ]
