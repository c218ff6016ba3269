"""Where compiled kernels are kept, and how many ranks share the work of compiling them."""

import fcntl
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_name

# numba checks only a kernel's own file for changes. Kernels also inline code from these files,
# so the cache's folder is named after their contents.
_INLINED_SOURCES = (
    "kernels/__init__.py",
    "kernels/compiling.py",
    "kernels/doubles.py",
    "kernels/pieces.py",
    "kernels/simd.py",
    "kernels/vectors.py",
    "kernels/interpolation.py",
    "data/drape.py",
    "rays/first_arrivals/chain.py",
    "rays/spline.py",
    "rays/anisotropy.py",
    "rays/surfaces.py",
    "rays/ending.py",
    "imaging/anti_aliasing.py",
    "imaging/legs.py",
    "methods/semblance/moveout.py",
)


def _cache_folder() -> Path:
    """The first that can be written to: the user's choice, one at home, or a temporary one."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(b"".join((package / name).read_bytes() for name in _INLINED_SOURCES))
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache")).expanduser()
    preferred = Path(os.environ.get("NUMBA_CACHE_DIR") or home / "tomo-hpc")
    for parent in (preferred, Path(tempfile.gettempdir()) / f"tomo-hpc-{os.getuid()}"):
        with suppress(OSError):
            parent.mkdir(0o777 if parent == preferred else 0o700, parents=True, exist_ok=True)
            # The cache holds code, so nobody else may have made the temporary one.
            if parent == preferred or parent.lstat().st_uid == os.getuid():
                (folder := parent / digest.hexdigest()[:12]).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return Path(tempfile.mkdtemp(prefix="tomo-hpc-"))


FOLDER = _cache_folder()


def filled_mark() -> Path:
    """The file that says that `tomo-hpc compile` has run for this installation and processor."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    times = [(source, source.stat().st_mtime_ns) for source in sources]
    state = times, sys.version_info[:2], version("numba"), get_host_cpu_name()
    return FOLDER / f"filled-{hashlib.sha256(repr(state).encode()).hexdigest()[:16]}"


def is_empty() -> bool:
    """Whether no kernel at all has been compiled into the folder."""
    return not any(FOLDER.rglob("*.nbc"))


def one_at_a_time(compile_: Callable[[Any], Any], function: Any) -> Callable[[Any], Any]:
    """Let the first rank that needs a kernel compile it, while the others wait and then load it.

    Two that saved at once could swap their entries in numba's index. The lock's file lists what
    is already compiled, so that loading needs no lock.
    """
    source = Path(function.__code__.co_filename)
    path = FOLDER / f"{function.__module__}.{function.__name__}.lock"

    def compile_once(signature: Any) -> Any:
        state = source, source.stat().st_mtime_ns, get_host_cpu_name(), signature
        entry = hashlib.sha256(repr(state).encode()).hexdigest()[:16]
        with path.open("a+") as lock:
            lock.seek(0)
            if entry in lock.read():
                return compile_(signature)
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            compiled = compile_(signature)
            lock.write(f"{entry}\n")
            return compiled

    return compile_once
