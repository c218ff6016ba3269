"""The ``stack-tomography`` step."""

import numpy as np

from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.workflow.context import Context
from tomo_hpc.workflow.cross_checks import check_overlap
from tomo_hpc.workflow.horizons import NamedPicks
from tomo_hpc.workflow.tomography import run_tomography


def run(context: Context, options: StackTomographyOptions) -> None:
    picks, model = context.products["stack_picks"], context.products["model"]
    check_overlap(context.products, "stack_picks", model)
    method = StackTomography(picks, model.grid, options)
    own = picks[method.share]
    labels = {"pick": method.share, "x": own.x, "y": own.y, "t0": own.t0}
    named = NamedPicks()
    if picks.horizon is not None:
        names = frozenset(np.unique(picks.horizon).tolist())
        named = NamedPicks(names, lambda name: method.arrivals[own.horizon == name])
    options = options.model_copy(update={"misfit": method.misfit})
    run_tomography(context, method, options, labels, named)
