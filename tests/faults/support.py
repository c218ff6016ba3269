"""Running the flows in `inputs`, each of which the first release got wrong."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio

from tests.support import run_here
from tomo_hpc.errors import InputError
from tomo_hpc.workflow.commands.check import check_flow
from tomo_hpc.workflow.flow.reading import read_flow
from tomo_hpc.workflow.run.runner import run_flow

INPUTS = Path(__file__).parent / "inputs"


def flow_of(folder, name, *changes):
    """Copies a fault's files. ``changes`` are pairs of texts to replace in its flow."""
    shutil.copytree(INPUTS / name, folder, dirs_exist_ok=True)
    text = (folder / "flow.yaml").read_text(encoding="utf-8")
    for old, new in zip(changes[::2], changes[1::2]):
        assert old in text
        text = text.replace(old, new)
    return text


def ran(folder, name, *changes):
    return run_here(folder, flow_of(folder, name, *changes))


def refusal(folder, name, *changes):
    with pytest.raises(InputError) as error:
        ran(folder, name, *changes)
    return str(error.value)


def common_refusal(folder, text):
    (path := folder / "flow.yaml").write_text(text)
    before, messages = set(folder.rglob("*")), []
    for command in (lambda flow: check_flow(flow, 1), run_flow):
        assert set(folder.rglob("*")) == before
        with pytest.raises(InputError) as error:
            command(read_flow(path))
        messages.append(str(error.value))
    assert messages[0] == messages[1]
    return messages[0]


def warnings_of(output):
    return json.loads((output / "summary.json").read_text())["warnings"]


def columns(path, *names):
    """Those of an exported table, read with no code of the program's."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    texts = ("well", "horizon")
    return [[row[name] if name in texts else float(row[name]) for row in rows] for name in names]


def exported(path, *words):
    """The traces, and some header words, by segyio. Coordinates have their scalar applied."""
    with segyio.open(path, ignore_geometry=True) as file:
        scalar = file.attributes(71)[:].astype(float)
        factor = np.maximum(scalar, 1) / np.maximum(-scalar, 1)
        values = [file.attributes(w)[:] * (factor if w in (181, 185) else 1) for w in words]
        return file.trace.raw[:], *values
