"""Problems as arrays: what NumPy writes is taken, and what lies is refused before it costs."""

import gzip
import io
import resource
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qproxip
from qproxip.formats.transport import MEDIA_TYPE
from qproxip.formats.transport.archive import Archive
from qproxip.formats.transport.problems import ProblemFile
from qproxip.learning.samples import snapshot
from qproxip_services.limits import MIB, Limits
from qproxip_serving.api import intake
from qproxip_serving.api.refusals import Refusal
from tests.problems import SMALL, SMALL_X, random_problem
from tests.processes import ROOT, serving
from tests.serving.requests import job_in_state, npz_of

ROUTES = ("/solve", "/jobs", "/problems")
A = sp.csc_matrix(np.array(SMALL["A"], float))
ROW = {"A_shape": A.shape, "A_indptr": A.indptr, "A_indices": A.indices, "A_data": A.data, "b": [1]}


@pytest.fixture(scope="module")
def server():
    """With 512 MiB of memory beyond what it starts with."""
    with serving("--max-job-bytes", "200MiB", MALLOC_ARENA_MAX="2") as client:
        pid = client.process.popen.pid
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[0])
        most = pages * resource.getpagesize() + 512 * MIB
        resource.prlimit(pid, resource.RLIMIT_AS, (most, most))
        yield client


def saved(save=np.savez, **arrays):
    save(file := io.BytesIO(), **arrays)
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for name, pieces in members.items():
            with archive.open(name, "w") as member:
                member.writelines(pieces)
    return file.getvalue()


def header(count):
    described = {"descr": "<f8", "fortran_order": False, "shape": (count,)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), described)
    return file.getvalue()


def zeros(mebibytes, claimed=None):
    pieces = [header(claimed or mebibytes * MIB // 8), *[bytes(MIB)] * mebibytes]
    return zipped({"q.npy": pieces}, zipfile.ZIP_DEFLATED)


def with_declared_size(data, size):
    """Of its only member, in the archive's directory."""
    at = data.rindex(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", size) + data[at + 4 :]


@pytest.mark.parametrize(
    "save",
    [np.savez, np.savez_compressed, lambda file, **a: file.write(gzip.compress(saved(**a)))],
    ids=["plain", "deflated", "gzipped"],
)
def test_what_numpy_writes_is_solved_on_every_route(server, save):
    body = saved(save, q=np.array([2, 1], ">i2"), lb=0, ub=np.float32([1, 0.75]), **ROW)
    stored = server.post("/problems?policy=mehrotra", content=body).json()["id"]
    job = server.post("/jobs?policy=mehrotra", content=body).json()["id"]
    for answer in (
        server.post("/solve?policy=mehrotra", content=body).json(),
        server.post("/solve", json={"problem": stored}).json(),
        job_in_state(server, job, "done")["result"],
    ):
        assert (answer["x"], answer["policy"]["name"]) == (pytest.approx([0.25, 0.75]), "mehrotra")
    arrays = server.post("/solve", json=SMALL, headers={"Accept": MEDIA_TYPE})
    assert np.load(io.BytesIO(arrays.content))["x"] == pytest.approx(SMALL_X)


@pytest.mark.parametrize(
    ("make", "status", "detail"),
    [
        (lambda: zeros(700), 413, "_bytes"),
        (lambda: gzip.compress(zipped({"q.npy": [bytes(100 * MIB)]}), 1) * 9, 413, "bytes"),
        (lambda: zipped({"q.npy": [header(10**11), bytes(16)]}), 422, "numbers that it claims"),
        (lambda: with_declared_size(zeros(700, 1), len(header(1)) + 8), 422, "CRC"),
        (
            lambda: with_declared_size(zipped({"q.npy": [header(10**7)]}), 128 + 8 * 10**7),
            422,
            "claims more bytes",
        ),
        (lambda: with_declared_size(zeros(1, 2**18), 128 + 2 * MIB), 422, "claims more bytes"),
        (lambda: saved(q=[1, 1], **ROW | {"A_shape": [9, 2]}), 422, "A_shape is (9, 2)"),
        (lambda: saved(q=[1, 1], **ROW | {"A_indices": [0]}), 422, "A_indices has 1"),
        (lambda: saved(q=[1, 1], A_data=[1]), 422, "A_shape is missing"),
        (lambda: saved(q=[1, 1], A=[[1, 1]]), 422, "compressed columns"),
        (lambda: saved(q=np.array([print], object)), 422, "real numbers"),
        (lambda: saved(q=[1], lbb=[0]), 422, "did you mean 'lb'"),
        (lambda: saved(q=[1, 1])[:-30], 422, "not a readable"),
        (lambda: zipped({f"{n}.npy": [] for n in range(50_000)}), 422, "not a readable"),
        (lambda: zipped({"options.json": [b"[" * 99_999], "q.npy": [header(0)]}), 422, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_lies_or_swells_is_refused_under_a_memory_cap(server, make, status, detail):
    body = make()
    for route in ROUTES:
        response = server.post(route, content=body)
        print(f"{route} refused in {response.elapsed.total_seconds():.2f} s")
        assert (response.status_code, detail in response.text) == (status, True), response.text
    assert server.post("/solve", json=SMALL).json()["status"] == "solved"


def test_a_change_may_not_declare_a_vast_matrix(server):
    stored = server.post("/problems", json=SMALL).json()["id"]
    vast = {"shape": [10**9] * 2, "row": [], "col": [], "data": []}
    assert server.post("/jobs", json={"problem": stored, "A": vast}).status_code == 413


def test_a_job_may_be_larger_than_a_request(server):
    wide = qproxip.Problem(None, np.ones(3_000_000), lb=1)
    assert server.post("/solve", content=npz_of(wide)).status_code == 413
    client = qproxip.Client(server.url)
    assert client.solve(wide).objective == client.solver(wide).solve().objective == wide.q.size


def test_an_outline_tells_the_family_that_the_numbers_would():
    problem = random_problem(1)[0]
    outline = ProblemFile(Archive(io.BytesIO(npz_of(problem)))).verified(None)
    sample = snapshot(problem)
    assert (outline.shape, outline.pattern_family) == (sample.shape, sample.pattern_family)


BLEND = npz_of(qproxip.read(ROOT / "examples" / "blend.mps"), named=True)


@given(st.lists(st.tuples(st.integers(0, len(BLEND) - 1), st.integers(0, 255)), max_size=3))
def test_a_damaged_body_is_refused_or_read_as_it_was_written(damage):
    body = bytearray(BLEND)
    for position, byte in damage:
        body[position] = byte

    def solved(data):
        return qproxip.solve(intake.read_order(intake.Upload(data), Limits()).request.problem)

    try:
        result = solved(bytes(body))
    except (qproxip.InvalidProblemError, Refusal):
        return
    assert result.objective == solved(BLEND).objective
