"""The ``stack-tomography`` step."""

import numpy as np

from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.workflow.inputs.cross_checks import check_overlap
from tomo_hpc.workflow.inputs.horizons import NamedPicks
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps.shared.tomography import Problem, run_tomography


def run(context: Context, options: StackTomographyOptions) -> None:
    run_tomography(context, problem(context.products, options))


def problem(products: Products, options: StackTomographyOptions) -> Problem:
    picks, model = products["stack_picks"], products["model"]
    check_overlap(products, "stack_picks", model)
    method = StackTomography(picks, model.grid, options)
    own, named = picks[method.share], NamedPicks()
    labels = {"pick": method.share, "x": own.x, "y": own.y, "t0": own.t0}
    if picks.horizon is not None:
        names, labels["horizon"] = frozenset(np.unique(picks.horizon).tolist()), own.horizon
        named = NamedPicks(names, lambda name: method.arrivals[own.horizon == name])
    return Problem(method, options.model_copy(update={"misfit": method.misfit}), labels, named)
