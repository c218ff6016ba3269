"""Short names for options and the files that they name, which change whenever those do."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tomo_hpc.formats.cubes import rsf
from tomo_hpc.formats.files import signature

_READ_AT_MOST = 1 << 30  # bytes; a longer list of files counts by their sizes and ages


def state_of(value: Any) -> Any:
    """As JSON would give it back. Defaults are left out, so a later release may add options."""
    if isinstance(value, Path):
        files = [value, *(_rsf_files(value) if value.suffix.lower() == ".rsf" else ())]
        return {"file": [signature(file, dated=True) for file in files]}
    if isinstance(value, list) and value and all(isinstance(item, Path) for item in value):
        statuses = [path.stat() for path in value]
        if sum(status.st_size for status in statuses) > _READ_AT_MOST:
            return [[status.st_size, status.st_mtime_ns] for status in statuses]
    if isinstance(value, dict):
        return {name: state_of(item) for name, item in value.items()}
    if isinstance(value, BaseModel):
        defaults = type(value).model_fields
        return {
            name: state_of(item)
            for name, item in value
            if item != defaults[name].get_default(call_default_factory=True)
        }
    return [state_of(item) for item in value] if isinstance(value, list | tuple) else value


def _rsf_files(header: Path) -> list[Path]:
    sides = [side for side in rsf.side_files(header).values() if side.is_file()]
    return [data for path in (header, *sides) for data in rsf.data_file(path)]


def digest(*parts: Any) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]
