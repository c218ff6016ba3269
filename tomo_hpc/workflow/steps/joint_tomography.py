"""The ``joint-tomography`` step: one objective over first breaks, stack picks, RMO picks and wells."""

from dataclasses import replace
from types import ModuleType

import numpy as np

from tomo_hpc.inversion.linear.misfit import Misfit
from tomo_hpc.inversion.objective import PickTerm
from tomo_hpc.options.near_surface import JointTomographyOptions
from tomo_hpc.workflow.inputs.horizons import NamedPicks
from tomo_hpc.workflow.inputs.levels import say_roughness
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.run.context import Context
from tomo_hpc.workflow.steps import first_arrival_tomography, rmo_tomography, stack_tomography
from tomo_hpc.workflow.steps.shared.forecast import Forecast, Needs
from tomo_hpc.workflow.steps.shared.tomography import Problem, check_tomography, run_tomography

_STEPS: dict[str, ModuleType] = {
    "first_breaks": first_arrival_tomography,
    "stack_picks": stack_tomography,
    "rmo_picks": rmo_tomography,
}


def run(context: Context, options: JointTomographyOptions) -> None:
    say_roughness(context.products)
    run_tomography(context, problem(context.products, options))


def problem(products: Products, options: JointTomographyOptions) -> Problem:
    """Each kind as its own step poses it. Picks are numbered one table after another."""
    assert options.picks
    terms, labels, first, named = [], [], 0, NamedPicks()
    start = None
    for kind in options.picks:
        own = _STEPS[kind].problem(products, options)
        options, start, count = own.options, start or own.start, len(own.labels["pick"])
        error = options.errors.get(kind) or Misfit(options.norm, options.outlier_scale)
        name = kind.replace("_", " ").replace("rmo", "RMO")
        terms.append(PickTerm(own.terms[0].method, error, options.weights.get(kind, 1.0), name))
        labels.append(
            {
                "pick": first + own.labels["pick"],
                "kind": np.full(count, kind),
                "row": own.labels["pick"],
            }
            | {"x": own.labels["x"], "y": own.labels["y"]}
            | {"horizon": own.labels.get("horizon", np.full(count, ""))}
        )
        first += len(products[kind])
        # Of both kinds' names, those that were given to horizons are the fewer.
        if own.named.names and len(own.named.names) < (len(named.names) or np.inf):
            named = own.named
    assert start
    joined = {name: np.concatenate([own[name] for own in labels]) for name in labels[0]}
    return Problem(terms, options, joined, named, start)


def estimate(forecast: Forecast, options: JointTomographyOptions) -> Needs:
    parts = [_STEPS[kind].estimate(forecast, options) for kind in options.picks or ()]
    memory, nonzeros = (sum(getattr(own, name) for own in parts) for name in ("memory", "nonzeros"))
    forecast.solving = replace(parts[-1], memory=memory, nonzeros=nonzeros)
    return forecast.solving


check = check_tomography
