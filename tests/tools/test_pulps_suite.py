"""The tests that PuLP runs on every solver, as they are installed."""

from functools import partial

import pytest
from pulp.tests import test_pulp as theirs

import qproxip.pulp
from tests.tools import left_out

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


class TestPulp(theirs.BaseSolverTest.PuLPTest):
    solveInst = qproxip.pulp.QPROXIP

    @pytest.fixture(autouse=True)
    def marked(self, request):
        left_out.mark(request, left_out.PULP, request.node.name)


@pytest.mark.parametrize(
    "name", [n for n, why in left_out.PULP.items() if why == left_out.NOT_UNIQUE]
)
def test_a_vertex_is_the_solution_that_pulp_expects(name):
    case = TestPulp(name)
    case.solver = qproxip.pulp.QPROXIP(msg=False, vertex=True)
    case.solveInst = partial(qproxip.pulp.QPROXIP, vertex=True)
    getattr(case, name)()
