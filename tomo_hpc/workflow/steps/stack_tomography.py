"""The ``stack-tomography`` step."""

from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.tomography import check_overlap, run_tomography


def run(context: Context, options: StackTomographyOptions) -> None:
    picks, model = context.products["stack_picks"], context.products["model"]
    check_overlap(context, "stack_picks", picks.position, model.grid)
    method = StackTomography(picks, model.grid, options)
    own = picks[method.share]
    labels = {"pick": method.share, "x": own.x, "y": own.y, "t0": own.t0}
    run_tomography(context, method, options.model_copy(update={"misfit": method.misfit}), labels)
