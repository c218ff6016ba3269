"""Finding the newest file of each product in the folder of a finished run."""

import json
from pathlib import Path
from typing import Any

from tomo_hpc.errors import InputError
from tomo_hpc.options.processing import ConditionOptions
from tomo_hpc.workflow.catalogue import PRODUCTS, REALISATION, STEPS, numbered
from tomo_hpc.workflow.flow.document import read_document
from tomo_hpc.workflow.flow.reading import checked_inputs
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import file_name


def is_run(path: Path) -> bool:
    """Whether it is the folder of a run that has finished."""
    return (path / "summary.json").is_file()


class RunFolder:
    """It goes by the run's records, since the folder may still hold files of earlier flows."""

    def __init__(self, path: Path) -> None:
        self._path, self._flow = path, read_document(path / "resolved.yaml")
        self._steps = [s for s in _read(path / "summary.json")["steps"] if s["step"] in STEPS]

    def newest(self, product: str) -> Path | None:
        """The file that a next step would read, or None if that is one of the flow's inputs."""
        if product not in (held := [name for name in PRODUCTS if self._holds(name)]):
            raise InputError(f"{self._path}: this run has no {product}. It has {', '.join(held)}.")
        if product == "model":
            return self._path / "model.h5"
        makers = self._makers(product)
        # What a loop left out serves only where nothing else is of its kind.
        kept = [step for step in makers if not step.get("left_out")]
        if not kept and product in self._flow.values["inputs"]:
            return None
        return self._path / (kept or makers)[-1]["folder"] / file_name(product)

    def realisations(self) -> list[Path]:
        """The files of the newest draws of `uncertainty`."""
        first = self.newest("realisations")
        assert first
        draws = _read(first.with_name("step.json"))["section"]["options"]["draws"]
        return [first.with_name(numbered(REALISATION, number + 1)) for number in range(draws)]

    def inputs(self) -> Products:
        """Those of the flow, on its datum."""
        steps = self._flow.values["steps"]
        conditions = [
            ConditionOptions(**step["condition"]) for step in steps if "condition" in step
        ]
        return Products(checked_inputs(self._flow), conditions)

    def _holds(self, product: str) -> bool:
        return product in self._flow.values["inputs"] or bool(self._makers(product))

    def _makers(self, product: str) -> list[dict[str, Any]]:
        name = file_name(product)
        # Several products travel in the model's file, so only the kind of step tells them apart.
        if name == "model.h5":
            return [step for step in self._steps if product in STEPS[step["step"]].makes]
        records = (self._path / step["folder"] / "step.json" for step in self._steps)
        return [
            step
            for step, record in zip(self._steps, records)
            if record.with_name(name).is_file() and name in _read(record)["files"]
        ]


def _read(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: is missing or damaged. Run the flow again.") from error
