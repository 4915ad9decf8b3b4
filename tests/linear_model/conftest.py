from contextlib import ExitStack

import pytest

from sparsegreedy._engine import routes

DESIGNS = {"plain": routes.OnSamples, "reduced": routes.OnMoments}


@pytest.fixture
def force():
    """Call it with "plain" or "reduced" to take that design wherever it can be used."""
    with ExitStack() as stack:
        yield lambda name: stack.enter_context(routes.forced(DESIGNS[name]))


@pytest.fixture(params=DESIGNS)
def design(request, force):
    force(request.param)
