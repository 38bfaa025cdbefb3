"""LP files, array layouts, packing, and what other tools write."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import zipfile
from functools import reduce

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import qproxip
from qproxip import InvalidProblemError
from tests.processes import ROOT, qproxip_command

SHOP = """\\ a workshop
Maximize
 profit: 3 tables + 2 chairs - [ 2 tables ^ 2 + 2 tables * chairs + chairs ^ 2 ] / 2 + 4
Subject To
 wood: 2 tables + chairs <= 8
 -1 <= tables - chairs <= 0.25
Bounds
 chairs <= 4
 -inf <= tables <= 1e30
End
"""
SHOP_X, SHOP_OBJECTIVE = [1, 1], 6.5


@pytest.fixture
def read(tmp_path):
    def read(content, name="problem.lp"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qproxip.read(tmp_path / name)

    return read


def zipped(text, *names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, text)
    return buffer.getvalue()


VARIANTS = {
    "plain": lambda text: text,
    "upper case": str.upper,
    "one term a line": lambda text: re.sub(r" ([+-]) ", r"\n \1 ", text),
    "no spaces": lambda text: re.sub(r" ?([+*^:/]|<=) ?", r"\1", text),
    "short keywords": lambda text: text.replace("Maximize", "max").replace("Subject To", "s.t."),
    "other signs": lambda text: text.replace("<= 8", "=< 8").replace("chairs <= 4", "4 > chairs"),
    "free": lambda text: text.replace("-inf <= tables <= 1e30", "tables free"),
    "crlf with a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped(text, "shop.lp"),
    "gzip in a zip": lambda text: zipped(gzip.compress(text.encode()), "shop.lp.gz"),
}


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_lp_variants_of_one_problem(read, variant):
    result = qproxip.solve(read(variant(SHOP)))
    assert result.x == pytest.approx(SHOP_X, abs=1e-6)
    assert result.objective == pytest.approx(SHOP_OBJECTIVE)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (SHOP.replace("End", "General\n chairs\nEnd"), "a.lp", "integer"),
        (SHOP.replace("wood:", "wood: [ chairs ^ 2 ] +"), "a.lp", "line 5"),
        (SHOP.replace("<= 8", "<="), "a.lp", "line [56]"),
        (SHOP[: SHOP.index("Bounds")], "a.lp", "(?i)end"),
        (zipped(SHOP, "a.lp", "b.lp"), "a.zip", "one file|2 files"),
        (gzip.compress(SHOP.encode())[:-12], "a.lp.gz", "gzip|damaged|cut"),
        (reduce(lambda data, _: gzip.compress(data), range(4), b"x"), "a.lp", "3 times over"),
        ("VER\n3\n", "a.cbf", "CBF"),
        ("g3 1 1 0\n", "a.txt", "NL"),
        ("ROWS\n N C\nCOLUMNS\n X C 1\nBOUNDS\n SI B X 4\nENDATA", "a.mps", "line 6.*semi-integer"),
        ("ROWS\n N C\nCOLUMNS\n X C 1\nBOUNDS\n LO B X 4\n UP B X 3\nENDATA", "a.mps", "line 7"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, name, message):
    with pytest.raises(InvalidProblemError, match=message):
        read(content, name)


WORDS = st.sampled_from([*"[]^*/:+-<>=\\\n \0", "1e999", "nan", "inf", "free", "bounds", "st", "é"])


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(SHOP)), st.integers(0, 6), WORDS), max_size=4))
def test_a_fuzzed_lp_file_gives_a_problem_or_a_clean_error(read, edits):
    text = SHOP
    for at, cut, word in edits:
        text = text[:at] + word + text[at + cut :]
    try:
        assert np.isfinite(read(text).q).all()
    except InvalidProblemError:
        assert text != SHOP


def by_pulp(path, maximize):
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("shop", pulp.LpMaximize if maximize else pulp.LpMinimize)
    x, y = model.add_variable("x", -2, 7), model.add_variable("y")
    model += 3 * x + 2 * y
    for row in (2 * x + y <= 8, x - y <= 1, x - y >= -5):
        model += row
    (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path))
    model.solve(pulp.HiGHS(msg=False))
    return pulp.value(model.objective)


def by_pyomo(path, maximize):
    pyo = pytest.importorskip("pyomo.environ")
    m, sign = pyo.ConcreteModel(), -1 if maximize else 1
    m.x, m.y = pyo.Var(bounds=(-2, 7)), pyo.Var()
    cost = 3 * m.x + 2 * m.y + 4 + sign * (m.x**2 + m.x * m.y + 2 * m.y**2)
    m.cost = pyo.Objective(expr=cost, sense=pyo.maximize if maximize else pyo.minimize)
    m.rows = pyo.ConstraintList()
    m.rows.add((-0.5, m.x - m.y, 0.25))
    m.write(str(path))
    pyo.SolverFactory("highs").solve(m)
    return pyo.value(m.cost)


def by_highspy(path, maximize):
    highs = pytest.importorskip("highspy").Highs()
    highs.silent()
    x, y = highs.addVariable(-2, 7), highs.addVariable(-highs.inf)
    highs.addConstrs(2 * x + y <= 8, -5 <= x - y <= 1)
    (highs.maximize if maximize else highs.minimize)(3 * x + 2 * y + 4)
    highs.passHessian(2, 3, 1, [0, 2, 3], [0, 1, 1], np.array([2, 1, 4]) * (-1 if maximize else 1))
    highs.run()
    highs.writeModel(str(path))
    return highs.getObjectiveValue()


@pytest.mark.unsanitized
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
@pytest.mark.parametrize("tool", [by_pulp, by_pyomo, by_highspy])
def test_models_give_the_optima_of_the_tools_that_wrote_them(tmp_path, tool, name, maximize):
    optimum = tool(tmp_path / name, maximize)
    assert qproxip.solve(qproxip.read(tmp_path / name)).objective == pytest.approx(optimum, 1e-5)


P, Q, ROW = np.array([[4.0, 1], [1, 2]]), np.ones(2), np.ones((1, 2))


@pytest.mark.parametrize(
    "arrays",
    [
        {"H": P, "f": Q, "Aeq": ROW, "beq": 1, "A": [], "b": []},
        {"H": P, "f": Q, "A": -ROW, "b": -1},
        {"problem": {"H": P, "f": Q, "Aineq": -ROW, "bineq": -1, "solver": "quadprog"}},
        {"Q": P, "c": Q, "A": ROW, "b": 1, "x_lb": [0, 0]},
    ],
)
def test_array_layouts(tmp_path, arrays):
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    assert qproxip.solve(qproxip.read(tmp_path / "a.mat")).x == pytest.approx([0.25, 0.75], 1e-6)


def test_an_unknown_array_is_refused_or_warned_of(tmp_path):
    np.savez(tmp_path / "a.npz", q=Q, lb=-Q, curvature=P)
    with pytest.raises(InvalidProblemError, match="curvature"):
        qproxip.read(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", q=Q, lb=-Q, author="someone")
    assert "author" in qproxip.solve(qproxip.read(tmp_path / "a.npz")).warnings[0]


def test_reported_awkward_files(data):
    for row in csv.DictReader((data / "awkward_files" / "expected.csv").read_text().splitlines()):
        result = qproxip.solve(qproxip.read(data / "awkward_files" / row["file"]))
        if row["right_outcome"] == "warning":
            assert result.warnings, row["file"]
        else:
            assert result.objective == pytest.approx(float(row["objective"]), 1e-7), row["file"]


def test_a_solution_by_name_from_standard_input(tmp_path):
    text = "max\n 3 a + 2 b\nst\n wood: 2 a + b <= 8\n gap: -9 <= a - b <= 9\nbounds\n b <= 4\nend"
    for name in ("out.csv", "out.json"):
        qproxip_command(
            "solve", "-", "--output", tmp_path / name, "--max-memory", "2GB", input=text
        )
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[2:]
    assert [row[1] for row in rows] == ["a", "b", "wood", "gap"]
    expected = [[2, 0], [4, 0.5], [8, 1.5], [-2, 0]]
    assert np.array([row[2:] for row in rows], float) == pytest.approx(np.array(expected), abs=1e-6)
    assert json.loads((tmp_path / "out.json").read_text())["objective"] == pytest.approx(14)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    problem = qproxip.Problem(P, Q, variable_names=["=1+1", "007"])
    qproxip.by_name(problem, qproxip.solve(problem)).write(tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[2:]
    assert [row[1] for row in rows] == ["'=1+1", "'007"]


def test_convert_keeps_a_json_files_settings(tmp_path):
    document = json.loads((ROOT / "examples" / "portfolio.json").read_text())
    (tmp_path / "a.json").write_text(json.dumps(document | {"settings": {"max_iter": 7}}))
    qproxip_command("convert", tmp_path / "a.json", tmp_path / "b.json")
    assert json.loads((tmp_path / "b.json").read_text())["settings"] == {"max_iter": 7}
