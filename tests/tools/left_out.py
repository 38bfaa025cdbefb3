"""The tests of the tools' own suites that we do not pass, each with its reason.

They run all the same, and must fail, so that this list stays true. All of Pyomo's models pass.
"""

import pytest

INTEGERS = "it has integer variables"
NOT_UNIQUE = "its solution is not unique"
EXACT = "it compares exactly"
PRIVATE_HOOK = "it needs a hook that is not public"

SCIPY = {
    "test_bug_8973_2": NOT_UNIQUE,
    "test_integrality_without_highs": INTEGERS,
    "test_marginals": EXACT,
}
PULP = {
    "test_continuous": NOT_UNIQUE,
    "test_continuous_max": NOT_UNIQUE,
    "test_divide": NOT_UNIQUE,
    "test_export_dict_LP": NOT_UNIQUE,
    "test_export_dict_max": NOT_UNIQUE,
    "test_export_json_LP": NOT_UNIQUE,
    "test_invalid_var_names": NOT_UNIQUE,
    "test_long_var_name": NOT_UNIQUE,
    "test_msg_arg": NOT_UNIQUE,
    "test_repeated_name": NOT_UNIQUE,
    "test_timeLimit": NOT_UNIQUE,
    "test_zero_constraint": NOT_UNIQUE,
    "test_fractional_constraints": NOT_UNIQUE,
    "test_export_dict_MIP": INTEGERS,
    "test_feasibility_only": INTEGERS,
    "test_fixed_value": INTEGERS,
    "test_initial_value": INTEGERS,
    "test_integer_infeasible": INTEGERS,
    "test_integer_infeasible_2": INTEGERS,
    "test_mip": INTEGERS,
    "test_mip_floats_objective": INTEGERS,
    "test_export_solver_dict_LP": PRIVATE_HOOK,
    "test_export_solver_json": PRIVATE_HOOK,
}


def mark(request, listed, name):
    if name in listed:
        request.applymarker(pytest.mark.xfail(reason=listed[name], strict=True))
