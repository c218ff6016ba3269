"""Runs the examples of docs/gallery.md as they are written there, and checks their stated errors.

python scripts/gallery.py FOLDER [NAME ...] [--jobs N]

`make docs` calls it, and scripts/pictures.py draws what it leaves in FOLDER.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from tomo_hpc import parallel
from tomo_hpc.formats.models import read_model
from tomo_hpc.workflow.commands.synth import SURVEYS

PAGE = Path(__file__).resolve().parents[1] / "docs/gallery.md"
SLACK = 0.3  # percentage points from a stated error, for other processors and libraries
LEAST_GAIN = 1.5  # the start's error over the result's


@dataclass(frozen=True)
class Example:
    """A section of the page. ``stated`` holds the errors (%) of its start and of its result."""

    name: str
    flow: str
    commands: str
    stated: tuple[float, float]

    @classmethod
    def of(cls, section: str) -> "Example":
        [(flow, name)] = re.findall(r"(?s)```yaml\n(# (\w+)\.yaml.*?)```", section)
        [commands] = re.findall(r"(?s)```sh\n(.*?)```", section)
        [(before, after)] = re.findall(r"falls from ([\d.]+)% to ([\d.]+)%", section)
        return cls(name, flow, commands, (float(before), float(after)))

    def run(self, folder: Path) -> float:
        """Afresh, since a finished run would only resume. Returns the seconds that it took."""
        shutil.rmtree(folder / self.name, ignore_errors=True)
        (folder / f"{self.name}.yaml").write_text(self.flow)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        began, log = time.perf_counter(), folder / f"{self.name}.log"
        with log.open("w") as file:
            status = subprocess.call(
                ["bash", "-ec", f"exec 2>&1\n{self.commands}"],
                cwd=folder,
                env=os.environ | {"PATH": path},
                stdout=file,
            )
        if status:
            sys.exit(f"{log.read_text()}\n{self.name}: ended with status {status}")
        return time.perf_counter() - began

    def errors(self, folder: Path) -> tuple[float, float]:
        """Those (%) of the start and of the result."""
        data = folder / self.name
        earth = replace(SURVEYS[self.name][0], width=read_model(data / "truth.h5").grid.x.length)
        paths = next(data.glob("run/*-dix/model.h5")), data / "run/model.h5"
        before, after = (100 * earth.error(read_model(path).on(earth.grid)) for path in paths)
        return before, after

    def is_true(self, before: float, after: float) -> bool:
        near = (abs(a - b) <= SLACK for a, b in zip((before, after), self.stated))
        return all(near) and before >= LEAST_GAIN * after


def main() -> int:
    examples = {e.name: e for e in map(Example.of, PAGE.read_text().split("\n## ")[1:])}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="its subfolders of those names are replaced")
    parser.add_argument("names", nargs="*", help=f"default: {', '.join(examples)}")
    parser.add_argument("--jobs", type=int, default=2, help="examples to run at once")
    options = parser.parse_args()
    chosen = [examples[name] for name in options.names or examples]
    options.folder.mkdir(parents=True, exist_ok=True)
    parallel.without_mpi()
    status = 0
    with ThreadPoolExecutor(options.jobs) as pool:
        for example, seconds in zip(chosen, pool.map(lambda e: e.run(options.folder), chosen)):
            before, after = example.errors(options.folder)
            print(f"{example.name}: {before:.2f}% to {after:.2f}% in {seconds:.0f} s", flush=True)
            if not example.is_true(before, after):
                print(
                    f"  FAILED: the page says {example.stated}, and the least gain is {LEAST_GAIN}"
                )
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
