import gzip
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import qproxip
from qproxip import InvalidProblemError
from qproxip.formats.request import problem_to_json
from tests.problems import SEEDS, SMALL, SMALL_X, published_optima, random_problem
from tests.processes import ROOT

BLEND = (ROOT / "examples" / "blend.mps").read_text()
INF = np.inf


@pytest.fixture
def read(tmp_path):
    def read(content, name="problem.mps"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qproxip.read(tmp_path / name)

    return read


def numbers(problem):
    return problem_to_json(replace(problem, name=""))


def mps(*sections, rows=" L R", columns=" X COST 1 R 1"):
    return "\n".join(["ROWS", " N COST", rows, "COLUMNS", columns, *sections, "ENDATA"])


def test_mps_gives_the_problem_that_it_states(read):
    p = read(BLEND)
    assert p.P.toarray().tolist() == [[0.2, 0.05, 0], [0.05, 0.2, 0], [0, 0, 0.2]]
    assert (p.q.tolist(), p.b.tolist(), p.h.tolist()) == ([2, 3.5, 6], [10], [7, 0.4, -6])
    assert (p.lb.tolist(), p.ub.tolist()) == ([0, 0, 0], [INF, 5, INF])
    assert (p.name, p.inequality_names) == ("BLEND", ("COPPER", "LEAD", "COPPER"))


SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "  \n\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize(
    ("name", "text"), [("A.MPS", BLEND), ("A.JSON", json.dumps(SMALL, indent=1))]
)
def test_files_as_people_save_them(read, saved, name, text):
    assert numbers(read(saved(text), name)) == numbers(read(text, name.lower()))


@pytest.mark.parametrize(
    "text",
    [
        re.sub(r"(?m)^[A-Z]+|^ [A-Z]{1,2} ", lambda word: word[0].lower(), BLEND),
        re.sub(r"(?m)^ +", "", BLEND),
        re.sub(r"(?m)^(?=.)", "  ", BLEND),
        BLEND.replace("QUADOBJ", "QSECTION COST"),
        BLEND.replace("QUADOBJ", "QMATRIX\n BRASS SCRAP 0.05"),
        BLEND.replace("QUADOBJ", "ENDATA\nNAME BLEND\nQUADOBJ"),
        BLEND.replace("    RHS    ", "").replace(" BND ", " ").replace("3.5", "0.35D+01"),
        BLEND.replace("RANGES", "    OTHER     LEAD      9\nRANGES"),
        b"* caf\xe9\n" + BLEND.encode(),
    ],
    ids=[
        "lower case",
        "flush",
        "indented",
        "qsection",
        "qmatrix",
        "second block",
        "no sets",
        "two sets",
        "latin",
    ],
)
def test_mps_dialects_of_one_problem(read, text):
    assert numbers(read(text)) == numbers(read(BLEND))


def test_fixed_columns_allow_spaces_in_names(read):
    assert read(BLEND.replace("SCRAP", "SC AP")).variable_names == ("SC AP", "BRASS", "PURE")


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("UP B X -2", (-INF, -2)),
        ("UP B X -2\n LO B X -3", (-3, -2)),
        ("MI B X", (-INF, INF)),
        ("FR B X 0", (-INF, INF)),
        ("UP B X 4\n PL B X", (0, INF)),
        ("FX B X 3", (3, 3)),
        ("LO B X -1e30\n UP B X Inf", (-INF, INF)),
    ],
)
def test_bound_types(read, lines, bounds):
    p = read(mps("BOUNDS", f" {lines}"))
    assert (p.lb[0], p.ub[0]) == bounds


@pytest.mark.parametrize(
    ("kind", "span", "limits"),
    [("L", -2, [5, -3]), ("G", -2, [7, -5]), ("E", 2, [7, -5]), ("E", -2, [5, -3])],
)
def test_ranges(read, kind, span, limits):
    assert (
        read(mps("RHS", " B R 5", "RANGES", f" B R {span}", rows=f" {kind} R")).h.tolist() == limits
    )


def test_repeated_entries_add_up_with_a_warning(read):
    p = read(mps(columns=" X R 1 R 2"))
    assert (p.G.toarray().tolist(), "add" in p.warnings[0]) == ([[3]], True)


def test_sense_and_constant(read):
    assert qproxip.solve(
        read("OBJSENSE MAX\n" + mps("RHS", " B R 5 COST 2"))
    ).objective == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mps(columns=" M 'MARKER' 'INTORG'\n X R 1"), "line 6: 'X' is an integer variable"),
        (mps("BOUNDS", " BV B X"), "line 7: 'X' is a binary variable"),
        (mps("QCMATRIX R", " X X 1"), "line 6: quadratic constraints (QCMATRIX R)"),
        (mps("QSECTION R", " X X 1"), "line 6: quadratic constraints (row 'R')"),
        (mps(columns=" X R 1,5"), "line 5: '1,5' is not a number"),
        (mps(columns=" X S 1"), "line 5: the row 'S' is not in ROWS"),
        (mps("BOUNDZ"), "line 6: 'BOUNDZ' is not a known section"),
        (mps().removesuffix("ENDATA"), "ends without ENDATA"),
    ],
)
def test_broken_mps_is_refused_by_line(read, text, message):
    with pytest.raises(InvalidProblemError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"q": [1,]}', "malformed JSON"),
        ("[1]", "must be a JSON object"),
        ('{"q": [1], "q": [2]}', "appears twice"),
        ('{"q": [1], "lbb": [0]}', "did you mean 'lb'"),
        ('{"q": [1, null]}', "q[1] is null"),
        ('{"q": [1, true]}', "q[1] is True"),
        ('{"q": [1], "P": [["2"]]}', "P[0, 0] is '2'"),
        ('{"q": [1], "P": [[1]], "Q": [[2]]}', "P and Q are the same"),
        (
            '{"q": [1], "P": {"shape": [1, 1], "row": [0], "col": [1], "data": [1]}}',
            "P.col[0] is 1",
        ),
        (
            '{"q": [1], "P": {"shape": [9, 9], "row": [], "col": [], "data": []}}',
            "P.shape is [9, 9]",
        ),
        ('{"q": [1%s]}' % ("0" * 400), "q[0] is inf"),
        ('{"q": [1], "settings": {"eps": 1}}', "settings: unknown key 'eps'"),
        (b'{"q": [1], "name": "caf\xe9"}', "save the file as UTF-8"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_broken_json_is_explained(read, text, message):
    with pytest.raises(InvalidProblemError, match=re.escape(message)):
        read(text, "problem.json")


def test_every_spelling_of_no_limit(read):
    text = """{"q": [1, 1, 1, 1], "ub": [null, "inf", Infinity, 1e20],
               "lb": [null, "-inf", -Infinity, -1e20]}"""
    p = read(text, "problem.json")
    assert (p.ub.tolist(), p.lb.tolist()) == ([INF] * 4, [-INF] * 4)


@given(SEEDS, st.sampled_from(["p.json", "p.mps", "p.QPS.gz"]), st.booleans())
def test_a_round_trip_keeps_every_bit(tmp_path, seed, name, maximize):
    p = replace(random_problem(seed)[0], constant=seed / 7, maximize=maximize)
    qproxip.write(p, tmp_path / name)
    back = qproxip.read(tmp_path / name)
    assert numbers(
        replace(back, variable_names=None, inequality_names=None, equality_names=None)
    ) == numbers(p)


@given(st.lists(st.text(max_size=10), min_size=3, max_size=3), st.booleans())
def test_names_cannot_break_a_written_file(tmp_path, names, fixed):
    p = qproxip.Problem(
        **SMALL, name=names[0], variable_names=tuple(names[:2]), equality_names=(names[2],)
    )
    qproxip.write(p, tmp_path / "p.mps", fixed=fixed)
    assert qproxip.solve(qproxip.read(tmp_path / "p.mps")).x == pytest.approx(SMALL_X, abs=1e-7)


PIECES = [
    b"",
    b" ",
    b"\n",
    b"-",
    b"1e999",
    b"nan",
    b"RHS",
    b"ENDATA",
    b"\xff",
    b"\x00",
    b"[",
    b"{}",
    b"null",
    b'"',
    b"BOUNDS\n FR",
]
SPARSE_JSON = json.dumps(problem_to_json(qproxip.Problem(**SMALL, variable_names=("a", "b"))))


@settings(max_examples=1500)
@given(
    st.sampled_from([("p.mps", BLEND), ("p.json", json.dumps(SMALL)), ("p.json", SPARSE_JSON)]),
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 12), st.sampled_from(PIECES)), max_size=3
    ),
)
def test_fuzzed_files_give_a_problem_or_a_clean_error(read, sample, edits):
    name, content = sample[0], sample[1].encode()
    for position, removed, piece in edits:
        position %= len(content)
        content = content[:position] + piece + content[position + removed :]
    try:
        outcome = read(content, name).name
    except InvalidProblemError as error:
        outcome = str(error).partition(f"{name}: ")[2]
    assert outcome


def test_array_files(tmp_path):
    np.savez(tmp_path / "a.npz", **SMALL, G=None, h=None)
    A = sp.csc_matrix([[1.0, 1], [1, 0], [0, 1]])
    osqp = {"P": sp.csc_matrix(np.array(SMALL["P"], float)), "q": np.ones(2, "u1"), "A": A, "r": 2}
    scipy.io.savemat(tmp_path / "b.mat", osqp | {"l": [1, 0, -1e20], "u": [1, 0.7, 1e20]})
    piqp = {
        "P": np.triu(SMALL["P"]),
        "c": [1, 1],
        "G": [[1, 1]],
        "h_l": [1],
        "h_u": [1],
        "x_l": [0, 0],
    }
    scipy.io.savemat(tmp_path / "c.mat", piqp)
    for name, value in (("a.npz", 1.875), ("b.mat", 3.875), ("c.mat", 1.875)):
        assert qproxip.solve(qproxip.read(tmp_path / name)).objective == pytest.approx(value)


def test_pickles_and_damaged_array_files_are_refused(tmp_path, read):
    np.savez(tmp_path / "a.npz", **SMALL | {"A": sp.csc_matrix([[1, 1]])})
    with pytest.raises(InvalidProblemError, match="A is a pickled object"):
        qproxip.read(tmp_path / "a.npz")
    for name in ("b.npz", "b.mat"):
        with pytest.raises(InvalidProblemError, match="not a readable"):
            read(b"junk" * 50, name)


@pytest.mark.parametrize("fixed", [False, True])
def test_public_mps_files_give_their_optima_before_and_after_writing(data, tmp_path, fixed):
    optima = {file: published_optima(data)[file.stem] for file in (data / "qps").glob("*.QPS")}
    for line in (data / "mps_dialects" / "expected.csv").read_text().split()[1:]:
        optima[data / "mps_dialects" / line.split(",")[0]] = float(line.split(",")[1])
    assert len(optima) > 20
    for file, optimum in optima.items():
        qproxip.write(qproxip.read(file), tmp_path / "copy.qps", fixed=fixed)
        for path in (file, tmp_path / "copy.qps"):
            result = qproxip.solve(qproxip.read(path))
            assert result.status == "solved", file
            assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-7), file
