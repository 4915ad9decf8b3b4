"""The ways to run a plan. Every route gives the same answer, at its own cost.

A new direction q needs w = Aᴴq, and the routes differ in where they get it:

Direct            a pass over A
InStep            one product for the new directions of many targets
LookAhead         Gram columns, fetched a block at a time for the columns that rank best
Gram              the whole Gram matrix
Masked            a pass over the rows that a target's mask leaves
OneByOne          each target of a batch is solved alone, on a route of its own

Float32LookAhead, Float32Gram and Float32Masked rank in float32, and make the same choices as full
precision. A target that they cannot decide is *given back*: it is solved again in full precision.

A plan with passes is another rule, whose steps do not rank all columns. Shortlist alone runs it.

A regressor first chooses the problem that it solves: OnSamples, or OnMoments.

A route says whether it can run, how long it would take and how much memory it needs. The cheapest
that fits the budget wins (`choice.py`), by the rates in `machine.py`. The choice depends on sizes
and on a quick look at A, never on the number of workers.

To add a route, subclass `SolverRoute`, and list it in `ROUTES` below; rankings are cached, so not
at run time. The tests then hold it to the definition and to the budget, for one target and for a
batch; tests/reference.py lists the routes that serve only one of those. A route that builds a
kernel class, such as `Gram`, shares its name.
"""

from collections.abc import Iterator
from functools import lru_cache

from ..._dictionary import Dictionary
from .choice import Route, forced, forced_route, rank
from .gram import Float32Gram, Gram
from .look_ahead import Float32LookAhead, LookAhead
from .masked import Float32Masked, Masked
from .one_by_one import OneByOne
from .passes import Direct, InStep
from .regression import OnMoments, OnSamples, Regression, choose_for_regression
from .shortlist import Shortlist
from .solver_route import SolverRoute
from .workload import Workload, describe

ROUTES: list[type[SolverRoute]] = [Direct, InStep, LookAhead, Gram, Masked]
ROUTES += [Float32LookAhead, Float32Gram, Float32Masked, Shortlist]


def choose(work: Workload, dictionary: Dictionary) -> Iterator[SolverRoute]:
    """The best route, and then the next best, in case it gives a target back."""
    favourite = forced_route()
    for route in _ranked(work, favourite):
        if route.can_read(dictionary) and (type(route) is favourite or route.suits(dictionary)):
            yield route


@lru_cache(256)  # a small solve takes less time than this
def _ranked(work: Workload, favourite: type[Route] | None) -> list[SolverRoute]:
    candidates = [route(work) for route in ROUTES]
    if work.is_batch:
        alone = _ranked(work.for_one_target(), favourite) if work.has_plan else []
        candidates.append(OneByOne(work, alone))
    return rank(candidates, work.essential_bytes + work.spare_bytes, favourite)
