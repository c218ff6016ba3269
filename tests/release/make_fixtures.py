"""Have a release write the files that all later versions must open, resume and run.

    python -m tests.release.make_fixtures CHECKOUT

The set goes into a new folder beside this file, named after the checkout's commit, where the
tests find it. Add the release's new products and options to ``flows`` first. Never remake or edit
the set of an earlier release: it stands for the files that users have.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from tests.release.made_up import write_inputs
from tests.release.reading import HOME, arrays_of, exports_of, flags_in, surface_of

HERE = Path(__file__).parent
# In this order, since one may read what those before it stored.
FLOWS = ("conversions", "statics", "time", "migrations", "depth", "errors", "local")
# Each is asked to stop once this file appears.
STOPPED = {
    "stopped_inversion": "02-stack-tomography/checkpoint_before.h5",
    "stopped_layers": "01-stack-tomography/checkpoint_before.h5",
    "stopped_migration": "01-migrate/.migrated_planes",
}
COMMANDS = ("run", "check", "info", "init", "compare", "doctor", "schema", "demo", "synth")
# They would add size, but no new kind of file.
SPARED = {"model.h5", "report.html", "survey.png", "vti.vtk"}
SPARED |= {f"draw_00{number}.h5" for number in (2, 3, 4)}


class Release:
    """The command of a checkout, at work in a folder."""

    def __init__(self, checkout, folder):
        self.folder = folder
        self._settings = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout)}}

    def start(self, *arguments):
        command = [sys.executable, "-m", "tomo_hpc", *map(str, arguments)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **self._settings)

    def say(self, *arguments):
        process = self.start(*arguments)
        text = process.communicate()[0]
        if process.returncode:
            raise SystemExit(f"{text}The release failed at: {arguments}")
        return text

    def flow(self, name):
        return self.folder / "flows" / f"{name}.yaml"


def finish(release, name):
    """Run a flow to its end, keep its files, and return the names of its exports."""
    output, kept = release.folder / "scratch" / name, release.folder / "finished" / name
    release.say("run", release.flow(name), "--output", output)
    kept.mkdir(parents=True)
    for file in ("resolved.yaml", "summary.json"):
        (output / file).rename(kept / file)
    if name in STOPPED:
        shutil.copy(output / "model.h5", kept)
        for record in output.glob("*/step.json"):  # which `compare` reads
            (kept / record.parent.name).mkdir()
            shutil.copy(record, kept / record.parent.name)
    for picks in output.glob("*-local-tomography/picks.csv"):
        shutil.copy(picks, release.folder / "stored" / "local_picks.csv")
    exports = sorted(
        path.name for path in output.glob("[!.]*") if path.is_file() and path.name not in SPARED
    )
    for file in exports:
        shutil.copy(output / file, release.folder / "stored")
    return exports


def stop(release, name, sign):
    """A run this small may get to the end of its step before the signal, so it has several tries."""
    output = release.folder / "stopped" / name
    for _ in range(10):
        with release.start("run", release.flow(name), "--output", output) as process:
            while process.poll() is None and not (output / sign).exists():
                time.sleep(0.0005)
            process.send_signal(signal.SIGUSR1)
            process.communicate()
        record = json.loads((output / sign).with_name("step.json").read_text())
        if process.returncode == 75 and record["section"] is None:
            return
        shutil.rmtree(output)
    raise SystemExit(f"{name} could not be stopped halfway.")


def record_inputs(release):
    """What the release took each entry of every_input.yaml to be."""
    values, flow = {}, release.flow("one_input")
    for number, inputs in enumerate(yaml.safe_load(release.flow("every_input").read_text())):
        output = release.folder / "scratch" / f"input_{number}"
        flow.write_text(yaml.safe_dump({"inputs": inputs, "steps": [exports_of(inputs)]}))
        release.say("run", flow, "--output", output)
        for product in inputs:
            for name, array in arrays_of(output / f"read_{product}.h5").items():
                values[f"{number}/{product}/{name}"] = array
    flow.unlink()
    np.savez_compressed(release.folder / "every_input.npz", **values)


def keys_in(value, place=""):
    """The keys that a flow sets, in the notation of ``surface_of``."""
    if isinstance(value, list):
        for item in value:
            yield from keys_in(item, place)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{place}/{key}"
            yield from keys_in(item, f"{place}/{key}")


def require_every_key(release, surface):
    flow, inputs = (
        yaml.safe_load(release.flow(name).read_text()) for name in ("every_option", "every_input")
    )
    used = {*keys_in(flow), *keys_in({"inputs": inputs})}
    if missing := [key for key in surface if "=" not in key and key not in used]:
        raise SystemExit(f"Add these to every_option.yaml or every_input.yaml: {missing}")
    release.say("check", release.flow("every_option"))


def disown(folder, checkout):
    """Put ``HOME`` in place of this machine's path. No file that holds it is signed by a record."""
    for path in (path for path in folder.rglob("*") if path.is_file()):
        if path.suffix in (".yaml", ".json", ".rsf"):
            path.write_bytes(path.read_bytes().replace(bytes(folder), HOME.encode()))
        if any(bytes(place) in path.read_bytes() for place in (folder, checkout, Path(sys.prefix))):
            raise SystemExit(f"{path} holds a path of this machine.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="a git checkout of the release")
    checkout = parser.parse_args().checkout.resolve()
    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)[:7]
    if (HERE / commit).exists():
        raise SystemExit(f"{HERE / commit} is there already.")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        release = Release(checkout, folder)
        shutil.copytree(HERE / "flows", folder / "flows")
        write_inputs(folder / "inputs")
        (folder / "stored").mkdir()
        record = {
            "exports": {name: finish(release, name) for name in (*FLOWS, *STOPPED)},
            "flags": {name: flags_in(release.say(name, "--help")) for name in COMMANDS},
            "surface": surface_of(json.loads(release.say("schema"))),
        }
        (folder / "record.json").write_text(json.dumps(record, indent=1) + "\n")
        require_every_key(release, record["surface"])
        record_inputs(release)
        for name, sign in STOPPED.items():
            stop(release, name, sign)
        shutil.rmtree(folder / "scratch")
        disown(folder, checkout)
        shutil.copytree(folder, HERE / commit)


if __name__ == "__main__":
    main()
