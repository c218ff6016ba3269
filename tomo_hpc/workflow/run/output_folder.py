"""A run's folder: one run holds it at a time, and replaces only the program's own files."""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tomo_hpc import parallel
from tomo_hpc.errors import DiskFull, InputError
from tomo_hpc.formats.files import signature, write_text
from tomo_hpc.workflow.run.locking import locked

_LEDGER = ".written.json"
_FORMAT_VERSION = 1
_NEARLY_FULL = 1 << 18  # bytes


class OutputFolder:
    """A ledger lists what the program has written, with each file's signature. All is collective.

    A step's folder is claimed as a whole. A file that is about to be written has no signature.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def held(self, targets: Iterable[Path]) -> Iterator[None]:
        """Lock the folder, and refuse at once if any of these files or folders is somebody else's."""
        with ExitStack() as stack:
            parallel.on_root(lambda: self._enter(stack, list(targets)))
            try:
                yield
            except (OSError, RuntimeError) as error:
                # HDF5 and segyio do not always say why a write failed.
                if DiskFull.caused(error) or shutil.disk_usage(self.path).free < _NEARLY_FULL:
                    raise DiskFull(self.path) from error
                raise

    @contextmanager
    def writing(self, targets: list[Path]) -> Iterator[None]:
        """Note files or folders as the program's own, before and after they are written."""
        parallel.on_root(lambda: self._note(dict.fromkeys(targets)))
        yield
        parallel.on_root(lambda: self._note({target: _written(target) for target in targets}))

    def _enter(self, stack: ExitStack, targets: list[Path]) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(self.path))
        except OSError as error:
            raise self._unwritable(error.errno or errno.EIO) from error
        self.check(targets)

    def _unwritable(self, number: int) -> InputError:
        return InputError(
            f"{self.path}: cannot be written to ({os.strerror(number)}). Choose another folder "
            "with --output."
        )

    @property
    def existing_part(self) -> Path:
        """The folder itself, or the nearest above it that exists."""
        return next(path for path in (self.path, *self.path.parents) if os.access(path, os.F_OK))

    def check_writable(self) -> None:
        """Refuse as ``held`` would, but write nothing. Not collective."""
        if not (nearest := self.existing_part).is_dir():
            raise self._unwritable(errno.EEXIST if nearest == self.path else errno.ENOTDIR)
        system = os.statvfs(nearest)
        if any(len(os.fsencode(part)) > system.f_namemax for part in self.path.parts):
            raise self._unwritable(errno.ENAMETOOLONG)
        if system.f_flag & os.ST_RDONLY:
            raise self._unwritable(errno.EROFS)
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise self._unwritable(errno.EACCES)

    def check(self, targets: Iterable[Path]) -> None:
        """Refuse files and folders that are somebody else's. Not collective."""
        ledger = self._ledger()
        for target in targets:
            if not target.exists() or (target.is_dir() and not any(target.iterdir())):
                continue
            noted = ledger.get(self._name(target), "")
            if noted is not None and not (target.is_file() and noted == signature(target)):
                how = (
                    "has changed since tomo-hpc wrote it"
                    if noted
                    else "was not written by tomo-hpc"
                )
                raise InputError(
                    f"{target}: {how}, and this run would overwrite it. Move it away, or choose "
                    "another folder with --output."
                )

    def _name(self, target: Path) -> str:
        return target.relative_to(self.path).as_posix()

    def _ledger(self) -> dict[str, str | None]:
        try:
            return dict(json.loads((self.path / _LEDGER).read_text(encoding="utf-8"))["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def _note(self, entries: dict[Path, str | None]) -> None:
        files = self._ledger() | {self._name(target): value for target, value in entries.items()}
        claimed = {name: value for name, value in files.items() if value != ""}
        record = {"format_version": _FORMAT_VERSION, "files": claimed}
        write_text(self.path / _LEDGER, json.dumps(record, indent=1))


def _written(target: Path) -> str | None:
    """A file's signature, None for a folder, and nothing for what was not written after all."""
    return signature(target) if target.is_file() else None if target.is_dir() else ""
