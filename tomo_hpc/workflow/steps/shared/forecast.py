"""What the steps' estimates start from: the sizes of the inputs, and of what earlier steps will make.

The constants here and in the steps are measured; benchmarks/estimates.py sets them against real runs.
"""

from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass

from tomo_hpc.data.grid import Grid
from tomo_hpc.data.volumes import GatherLayout, Model
from tomo_hpc.formats.segy.storage import HEADER_BYTES
from tomo_hpc.workflow.inputs.products import Products

BYTES_PER_SAMPLE = 4

_PROGRAM_BYTES = 470 * 2**20  # Python, the libraries, the compiler and a figure
_BYTES_PER_STEP = 28 * 2**20  # its kernels, and what it leaves scattered over the heap
_BYTES_PER_TRACE, _BYTES_PER_STATION = 64, 400  # while the survey is indexed
_COPIES_TO_MAKE_A_MODEL = 5
_BYTES_PER_WINDOW_SAMPLE = 40  # as an analytic trace, and while that is made


@dataclass(frozen=True)
class Needs:
    """Bytes of ``memory`` on the fullest rank and of ``disk``; the Jacobian's ``nonzeros`` and
    ``unknowns``. The ``cure`` makes them less. ``plan`` says how the work would be shared.
    """

    memory: float
    disk: float = 0.0
    nonzeros: float = 0.0
    guessed: bool = False
    unknowns: int = 0
    cure: str = "ask for less"
    plan: Callable[[], list[str]] | None = None


class Forecast:
    """A flow as it will be before a step.

    It runs on so many ``ranks``, each with ``spare`` bytes. ``steps`` names those so far, and
    ``made`` their products. ``model`` is as large as the newest will be, and ``solving`` is what
    the last picking tomography needs.
    """

    def __init__(self, products: Products, ranks: int, spare: float) -> None:
        self.products = products
        self.ranks, self.spare = ranks, spare
        self.steps: set[str] = set()
        self.made: set[str] = set()
        self.model: Model | None = products.get("model")
        self.seismic = (
            products.get("gathers") or products.get("stack") or products.get("stacking_velocity")
        )
        self.solving = Needs(0)
        self.migrations: dict[tuple[str, int], Needs] = {}
        self.image_gathers: GatherLayout | None = products.get("image_gathers")

    def as_now(self) -> "Forecast":
        """A copy that later steps leave as it is."""
        now = copy(self)
        now.steps, now.made = set(self.steps), set(self.made)
        return now

    def is_given(self, product: str) -> bool:
        """Whether the newest is still an input, and so can be examined."""
        return product in self.products and product not in self.made

    @property
    def held(self) -> float:
        """The bytes that every rank has, whatever the step."""
        held = _PROGRAM_BYTES + _BYTES_PER_STEP * len(self.steps)
        if "gathers" not in self.products:
            return held
        survey = self.products.survey
        index = _BYTES_PER_TRACE * len(survey.shot) + _BYTES_PER_STATION * len(survey.stations)
        return held + index

    def window_bytes(self, grid: Grid, aperture: float, traces_per_column: int = 1) -> float:
        """For working on the traces of a grid within an ``aperture`` (m)."""
        columns = [min(aperture / axis.step + 1, axis.count) for axis in grid.axes[:2]]
        return _BYTES_PER_WINDOW_SAMPLE * columns[0] * columns[1] * traces_per_column * grid.z.count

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
            sizes["gathers"] = len(self.products.survey.shot) * (
                HEADER_BYTES + BYTES_PER_SAMPLE * self.products.survey.grid.z.count
            )
        memory = _COPIES_TO_MAKE_A_MODEL * self.model_bytes if "model" in makes else 0
        return Needs(memory, disk=sum(sizes.get(name, 0) for name in makes))
