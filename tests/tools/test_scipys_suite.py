"""The tests that SciPy runs on every method of `linprog`, as they are installed, with its own
amendments for the method "highs", whose place we take.
"""

import pytest
from scipy.optimize.tests import test_linprog as theirs

import qproxip
from tests.tools import left_out


class TestLinprog(theirs.LinprogHiGHSTests):
    method = "highs"
    options = {}  # noqa: RUF012

    @pytest.fixture(autouse=True)
    def ours_in_its_place(self, request, monkeypatch):
        monkeypatch.setattr(theirs, "linprog", qproxip.linprog)
        left_out.mark(request, left_out.SCIPY, request.node.name)
