"""What the steps' estimates start from: the sizes of the inputs, and of what earlier steps will make.

The constants here and in the steps are measured; benchmarks/estimates.py sets them against real runs.
"""

from collections.abc import Collection
from dataclasses import dataclass

from tomo_hpc.data.volumes import Model
from tomo_hpc.workflow.inputs.products import Products

BYTES_PER_SAMPLE = 4

_PROGRAM_BYTES = 430 * 2**20  # Python, the libraries, the kernels and a figure
_BYTES_PER_TRACE = 200  # its headers and its CMP bin
_COPIES_TO_MAKE_A_MODEL = 3


@dataclass(frozen=True)
class Needs:
    """Bytes of ``memory`` on the fullest rank and of ``disk``; the Jacobian's ``nonzeros`` and
    ``unknowns``.
    """

    memory: float
    disk: float = 0.0
    nonzeros: float = 0.0
    guessed: bool = False
    unknowns: int = 0


class Forecast:
    """A flow as it will be before a step.

    ``made`` names the products of the steps so far. ``model`` is as large as the newest will be, and
    ``solving`` is what the last picking tomography needs. Every rank has ``held`` bytes throughout.
    """

    def __init__(self, products: Products, ranks: int) -> None:
        self.products = products
        self.ranks = ranks
        self.made: set[str] = set()
        self.model: Model | None = products.get("model")
        self.seismic = (
            products.get("gathers") or products.get("stack") or products.get("stacking_velocity")
        )
        self.solving = Needs(0)
        traces = len(products.survey.order) if "gathers" in products else 0
        self.held = _PROGRAM_BYTES + _BYTES_PER_TRACE * traces

    @property
    def model_bytes(self) -> int:
        if not self.model:
            return 0
        return BYTES_PER_SAMPLE * self.model.grid.size * len(self.model.fields())

    def writing(self, makes: Collection[str]) -> Needs:
        """What a step needs that only streams through its data to make these products."""
        sizes = {"model": self.model_bytes}
        if self.seismic:
            sizes["stack"] = BYTES_PER_SAMPLE * self.seismic.grid.size
        if "gathers" in self.products:
            sizes["gathers"] = self.products.path("gathers").stat().st_size
        memory = _COPIES_TO_MAKE_A_MODEL * self.model_bytes if "model" in makes else 0
        return Needs(memory, disk=sum(sizes.get(name, 0) for name in makes))
