import gzip
import os
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qproxip
from qproxip import InvalidProblemError
from tests.nl_files import SHOP, SHOP_OBJECTIVE, SHOP_X, as_binary
from tests.processes import ROOT


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="shop.nl", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qproxip.read(folder / name, **options)

    return read


VARIANTS = {
    "text": SHOP,
    "binary": as_binary(SHOP),
    "big-endian": as_binary(SHOP, ">"),
    "crlf with a mark": SHOP.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": SHOP.encode("utf-16"),
    "blank lines": SHOP.replace("\nJ", "\n\n  J"),
    "no last line feed": SHOP.rstrip(),
    "gzip": gzip.compress(as_binary(SHOP)),
}


@pytest.mark.parametrize("name", ["shop.nl", "shop.txt"])
@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_variants_of_one_problem(read, content, name):
    result = qproxip.solve(read(content, name))
    assert result.x == pytest.approx(SHOP_X, abs=1e-7)
    assert result.objective == pytest.approx(SHOP_OBJECTIVE)
    assert result.warnings == ["these suffixes have no effect: 'priority'"]


def test_a_binary_file_from_ampls_own_writer():
    """nlwpy wrote it from these numbers."""
    problem = qproxip.read(ROOT / "tests" / "stored" / "by-nlwpy.nl")
    assert problem.P.toarray().tolist() == [[4, 1, 0], [1, 2, 0], [0, 0, 0]]
    assert (problem.q.tolist(), problem.constant) == ([1, -1, 3], 5)
    assert (problem.A.toarray().tolist(), problem.b.tolist()) == ([[1, 1, 1]], [2])
    assert (problem.G.toarray().tolist(), problem.h.tolist()) == ([[1, 0, -2], [-1, 0, 2]], [4, 1])
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([0, -np.inf, 0.5], [np.inf, 7, 1.5])


def test_names_come_from_the_files_beside_it(tmp_path):
    (tmp_path / "a.b.nl.gz").write_bytes(gzip.compress(SHOP.encode()))
    (tmp_path / "a.b.col").write_bytes("x\r\nstühle['a b']\r\nz\r\n".encode())
    (tmp_path / "a.b.row").write_text("wood\nmix\nhalf\nfree\nprofit\n")
    problem = qproxip.read(tmp_path / "a.b.nl.gz")
    solution = qproxip.by_name(problem, qproxip.solve(problem))
    assert [variable.name for variable in solution.variables] == ["x", "stühle['a b']", "z"]
    assert [row.name for row in solution.rows] == ["wood", "mix", "half"]


@pytest.mark.parametrize(
    ("names", "age", "reason"),
    [("x", 0, "has 1 names"), ("w x y z", 0, "has 4 names"), ("x y z", 60, "written later")],
)
def test_the_names_of_another_model_are_not_used(tmp_path, names, age, reason):
    (tmp_path / "a.nl").write_text(SHOP)
    (tmp_path / "a.col").write_text("\n".join(names.split()))
    os.utime(tmp_path / "a.col", (time.time() + 1 - age,) * 2)
    problem = qproxip.read(tmp_path / "a.nl")
    assert (problem.variable_names, reason in problem.warnings[0]) == (None, True)


WITH_INTEGER = SHOP.replace(" 0 0 0 0 0\n", " 0 1 0 0 0\n")


@pytest.mark.parametrize("form", [str, as_binary])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WITH_INTEGER, r"integer variables: 'x\[2\]'"),
        (SHOP.replace(" 0 0 0 0 0\n", " 0 0 0 0 1\n"), r"integer variables: 'x\[1\]'"),
        (SHOP.replace("o16", "o41"), "the objective has sin"),
        (SHOP.replace("n1\nn2\no3", "n1\nn3\no3"), "the power 3"),
        (SHOP.replace("s2\nv2", "v0\nv2"), r"not linear: 'row\[2\]'"),
        (SHOP.replace("l-2", "v0"), "a variable divisor"),
        (SHOP.replace("priority", "sosno"), r"special ordered sets, of: 'x\[0\]'"),
        (SHOP.replace(" 0 1\n", " 0 1 1 0\n", 1), "complementarity"),
        (SHOP.replace("1 -1\n", "1 nan\n"), r"'x\[1\]' in the constraint 'row\[1\]' is nan"),
        (SHOP.replace("1 -1\n", "9 -1\n"), "no variable 9"),
        (SHOP.replace("0 0 4\n", "0 5 4\n"), r"no value of 'x\[1\]'"),
        (SHOP.replace("C1\n", "C0\n"), "one segment C for each row"),
        (SHOP.replace(" 3 4 1", " 3000000000 4 1"), "too short for its header"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_cannot_be_read_is_named(read, form, content, message):
    with pytest.raises(InvalidProblemError, match=message):
        read(form(content))


def test_a_fault_in_a_text_has_its_line(read):
    for old, new in (("1 -1\n", "1 -l\n"), ("1 -1\n", "1\n"), ("4 1\n3", "4\n3"), ("v3", "v4")):
        line = SHOP[: SHOP.index(old)].count("\n") + 1
        with pytest.raises(InvalidProblemError, match=f"line {line}:"):
            read(SHOP.replace(old, new))


def test_integers_can_be_relaxed(read):
    assert "1 integer variables were relaxed" in read(WITH_INTEGER, relax_integers=True).warnings[0]


@pytest.mark.parametrize("whole", [SHOP.rstrip().encode(), as_binary(SHOP)], ids=["text", "binary"])
def test_no_part_of_a_file_passes_for_all_of_it(read, whole):
    for length in range(len(whole)):
        with pytest.raises(InvalidProblemError):
            read(whole[:length])


def with_objective(nodes):
    return SHOP[: SHOP.index("o54")] + nodes + SHOP[SHOP.index("d1\n") :]


def test_nesting_has_no_limit(read):
    assert read(with_objective("o0\nv0\n" * 20_000 + "n0\n")).q[0] == 20_000


def test_a_short_file_cannot_stand_for_a_vast_polynomial(read):
    doublings = "".join(f"V{k + 1} 0 0\no0\nv{k}\nv{k}\n" for k in range(3, 60))
    text = SHOP.replace(" 0 0 1 0 0", " 0 0 58 0 0").replace("C0\t", doublings + "C0\t")
    with pytest.raises(InvalidProblemError, match="too many terms"):
        read(text)


PIECES = [b"", b"\n", b" ", b"-", b"#", b"1e999", b"nan", b"0.5", b"99999999999", b"\xff", b"\x00"]
PIECES += [b"\xff\xff\xff\x7f", *(bytes([letter]) for letter in b"CJOGVSrbkxnvoF035")]


@settings(max_examples=1500)
@given(
    st.sampled_from([SHOP.encode(), as_binary(SHOP)]),
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 6), st.sampled_from(PIECES)), max_size=3
    ),
)
def test_a_fuzzed_file_gives_a_problem_or_a_clean_error(read, whole, edits):
    content = whole
    for position, removed, piece in edits:
        position %= len(content)
        content = content[:position] + piece + content[position + removed :]
    try:
        assert np.isfinite(read(content).q).all()
    except InvalidProblemError:
        assert content != whole
