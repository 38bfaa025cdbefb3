"""Files that a reader could take for another problem, and those that mark integers."""

import csv
import io
import tarfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import qproxip
from qproxip import InvalidProblemError
from tests.processes import qproxip_command


@pytest.fixture
def read(tmp_path):
    def read(content, name="problem.lp", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qproxip.read(tmp_path / name, **options)

    return read


def optimum(problem):
    result = qproxip.solve(problem)
    assert result.status == "solved"
    return pytest.approx(result.objective, abs=1e-6)


def lp(objective="2 x + 3 y", row="x + y >= 4", more=""):
    return f"Minimize\n cost: {objective}\nSubject To\n need: {row}\n{more}End\n"


@pytest.mark.parametrize("word", ["st", "gen", "bin", "end", "bounds", "sos", "semi"])
def test_a_variable_may_have_a_headings_name_on_a_wrapped_line(read, word):
    problem = read(lp(f"\n {word} + 3 y", f"\n {word}\n + y >= 4"))
    assert (problem.variable_names, optimum(problem)) == ((word, "y"), 4)


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        (lp(row="x + y == 4"), 8),
        (lp(row="x + -y >= 4"), 8),
        (lp(row="x - -2 y >= 4"), 6),
        (lp("[ 2 x ^ 2 + 2 y ^ 2 ] / 2.0"), 8),
        (lp("2 x" + " " * 200_000 + "+ 3 y"), 8),
    ],
    ids=["==", "+ -", "- -", "/ 2.0", "blanks"],
)
def test_spellings_that_other_readers_take(read, text, objective):
    assert optimum(read(text)) == objective


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lp("5 [ x ^ 2 ] / 2"), "line 2.*inside the brackets"),
        (lp("2 (x + y)"), "line 2.*parentheses"),
        (lp(row="x \u2212y >= 4"), "line 4"),
        (lp(row="2 x\u2212y >= 4"), "line 4.*ASCII"),
        (lp("2 x + 3 \u8868 + y").encode("shift_jis"), "line 2.*UTF-8"),
    ],
)
def test_what_would_be_misread_is_refused(read, content, message):
    with pytest.raises(InvalidProblemError, match=message):
        read(content)


def test_likely_mistakes_get_one_warning(read):
    assert "'z' is in Bounds alone" in read(lp(more="Bounds\n z <= 1\n")).warnings[0]


def test_one_triangle_is_read_only_in_the_layouts_of_osqp_and_piqp(read, tmp_path):
    with pytest.raises(InvalidProblemError, match="one triangle"):
        read('{"P": [[4, 1], [0, 2]], "q": [1, 1]}', "a.json")
    file, P, one = tmp_path / "a.npz", np.array([[4.0, 1], [0, 2]]), np.ones(2)
    for arrays in ({"q": one, "A": np.eye(2), "l": -one, "u": one}, {"c": one, "x_l": -one}):
        np.savez(file, P=P, **arrays)
        assert qproxip.read(file).P.toarray().tolist() == [[4, 1], [1, 2]]
    np.savez(file, H=P, f=one)
    with pytest.raises(InvalidProblemError, match="one triangle"):
        qproxip.read(file)


NUMBERS = st.sampled_from(["1", "2.5", "1e-3", "4E+1", ".5"])
TERMS = st.tuples(st.sampled_from(["+ {} ", "- {} ", "+{} ", "-{} ", "+ ", "- "]), NUMBERS)
ROWS = st.tuples(
    st.lists(TERMS, min_size=1, max_size=4), st.sampled_from(["<=", ">=", "="]), NUMBERS
)
BOUNDS = st.sampled_from(
    ["{} free", "-1 <= {} <= 7", "{} >= -inf", "{} = 2", "-3 <= {}", "{} <= inf"]
)


@settings(max_examples=25)
@given(st.lists(ROWS, min_size=1, max_size=4), st.lists(BOUNDS, min_size=1, max_size=4))
def test_long_sections_mean_the_same_with_blanks_and_without(read, rows, bounds):
    """Without blanks around its relations, a section cannot be read in bulk."""
    lines = ["Minimize", " x0", "Subject To"]
    for i, (terms, relation, limit) in enumerate(rows * 200):
        total = " ".join(f"{form.format(size)}x{i + k}" for k, (form, size) in enumerate(terms))
        lines.append(f" r{i}: {total} {relation} {limit}")
    lines += ["Bounds", *(form.format(f"x{j}") for j, form in enumerate(bounds * 300)), "End"]
    text = "\n".join(lines)
    spaced, tight = read(text), read(text.replace("= ", "="))
    for part in ("G", "A"):
        assert (getattr(spaced, part) != getattr(tight, part)).nnz == 0
    for part in ("h", "b", "lb", "ub", "variable_names", "inequality_names", "equality_names"):
        assert np.array_equal(getattr(spaced, part), getattr(tight, part)), part


MPS = """NAME
ROWS * the rows
 N COST
 L WOOD * a remark
COLUMNS
 M 'MARKER' 'INTORG'
 X COST -3 WOOD 2 * another
* and a whole line
 Y COST -2 WOOD 2
 M 'MARKER' 'INTEND'
 Z COST -0.5 WOOD 2
RHS
 B WOOD 8
BOUNDS
 UI B X 2.5
 BV B Z
ENDATA
"""


@pytest.mark.parametrize(
    ("content", "name", "objective"),
    [(MPS, "a.mps", -9.75), (lp(more="Binary\n x\nGeneral\n y\n"), "a.lp", 11)],
)
def test_integers_are_relaxed_only_on_request(read, tmp_path, content, name, objective):
    with pytest.raises(InvalidProblemError, match="relax_integers"):
        read(content, name)
    problem = read(content, name, relax_integers=True)
    assert (optimum(problem), "relaxed" in problem.warnings[0]) == (objective, True)
    assert "solved" in qproxip_command("solve", tmp_path / name, "--relax-integers").stdout


def tarred(*names):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name in names:
            member = tarfile.TarInfo(name)
            member.size = len(lp())
            archive.addfile(member, io.BytesIO(lp().encode()))
    return buffer.getvalue()


def test_a_tar_archive_must_hold_one_file(read):
    assert optimum(read(tarred("._a.lp", "a.lp"), "a.tar.gz")) == 8
    with pytest.raises(InvalidProblemError, match=r"one plain file, not 'a\.lp', 'b\.lp'"):
        read(tarred("a.lp", "b.lp"), "a.tar.gz")


@pytest.mark.parametrize(
    ("arrays", "objective"),
    [
        ({"c": [1, 1], "A": [[1, 1]], "b": 5, "Aeq": [], "beq": [], "lb": [0, 0]}, 0),
        ({"c": [1, 2], "A_ub": [[-1, -1]], "b_ub": -4}, 4),
        ({"c": [1, 2], "A_ub": [[-1, -1]], "b_ub": -4, "bounds": [[0, 3], [0, 9]]}, 5),
        ({"problem": {"f": [1, 2], "lb": [1, 1], "f0": 4, "exitflag": 1}}, 7),
    ],
)
def test_arrays_keep_their_tools_conventions(tmp_path, arrays, objective):
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    assert optimum(qproxip.read(tmp_path / "a.mat")) == objective


def test_names_in_a_legacy_code_page_stay_distinct(read, tmp_path):
    problem = read(lp("Größe + Grüße", "Größe >= 1").encode("latin-1"))
    qproxip.by_name(problem, qproxip.solve(problem)).write(tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[2:4]
    assert [row[1] for row in rows] == [r"Gr\xf6\xdfe", r"Gr\xfc\xdfe"]


@pytest.mark.unsanitized
def test_reported_misread_files(data):
    for row in csv.DictReader((data / "more_files" / "expected.csv").read_text().splitlines()):
        try:
            result = qproxip.solve(qproxip.read(data / "more_files" / row["file"]))
        except InvalidProblemError as error:
            assert "refusal" in row["right_outcome"] or "one triangle" in str(error), row["file"]  # noqa: PT017
            continue
        if row["right_outcome"] == "warning":
            assert result.warnings, row["file"]
        else:
            assert result.objective == pytest.approx(float(row["objective"]), 1e-7), row["file"]
