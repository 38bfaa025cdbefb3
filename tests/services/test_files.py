import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from qproxip import ServiceError
from qproxip_services.stores.files import MissingFileError, fetch, keep, open_files, scratch_file
from qproxip_services.stores.job_records import Entry, open_records
from qproxip_services.stores.queue import Job, JobQueue
from qproxip_services.stores.sqlite_file import transaction
from tests.processes import run, wait_for

ID = "0" * 32
S3_BLOCK = bytes(1 << 24)


def use_s3(monkeypatch, environment, prefix):
    import s3fs

    s3fs.S3FileSystem.clear_instance_cache()
    for name, value in (environment | {"QPROXIP_FILES_URL": f"s3://jobs/{prefix}"}).items():
        monkeypatch.setenv(name, value)


@pytest.fixture(params=["home", "folder", "redis", "objects", "real folders", "s3"])
def files(request, monkeypatch, tmp_path):
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    if request.param == "redis":
        redis = request.getfixturevalue("redis_server")
        redis.client.flushall()
        monkeypatch.setenv("QPROXIP_REDIS_URL", redis.url)
    elif request.param == "s3":
        use_s3(monkeypatch, request.getfixturevalue("s3_server").environment, tmp_path.name)
    elif request.param != "home":
        scheme = {"objects": "memory://", "real folders": "dir::file://"}.get(request.param, "")
        monkeypatch.setenv("QPROXIP_FILES_URL", f"{scheme}{tmp_path}/elsewhere")
    return open_files()


def test_a_file_is_replaced_copied_and_deleted(files):
    assert files.folders() == []
    long = bytes(range(256)) * 5000
    for pieces in ([b"first"], [long, b"", b"end"]):
        files.write("one", "file", pieces)
    files.copy(("one", "file"), ("two", "copy"))
    for _ in range(2):
        files.delete("one")
    assert (files.folders(), b"".join(files.read("two", "copy"))) == (["two"], long + b"end")
    with pytest.raises(MissingFileError):
        list(files.read("one", "file"))


def test_a_scratch_file_is_kept_and_stays_readable_once_it_is_fetched(files):
    for text in (b"first", b"second"):
        with scratch_file() as scratch:
            scratch.write(text)
            keep(files, "one", "file", scratch)
    with fetch(files, "one", "file") as file:
        files.delete("one")
        assert file.read() == b"second"
    with pytest.raises(MissingFileError):
        fetch(files, "one", "file")


def test_only_the_latest_attempt_ends_a_job_and_leaves_its_files(files):
    queue = JobQueue(open_records(), files, 60)
    files.write(ID, "problem", [b"x"])
    assert queue.add(Job(id=ID, submitted=0), 1)
    assert not queue.add(Job(id="1" * 32, submitted=0), 1)
    assert queue.start(ID, "a")
    assert not queue.start(ID, "b")
    assert queue.lose(ID, "a", 3)
    assert queue.start(ID, "b")
    for holder in "ab":
        files.write(f"{ID}-{holder}", "answer", [b"x"])
    endings = [queue.end(ID, holder, "done", {"by": holder}, {"solves": 1}) for holder in "abb"]
    assert [bool(ending) for ending in endings] == [False, True, False]
    assert not queue.cancel(ID)
    assert queue.counts() == {"queued": 1, "done": 1, "solves": 1}

    files.write("someone else's", "file", [b"x"])
    queue.remove_leftovers()
    assert sorted(files.folders()) == [f"{ID}-b", "someone else's"]


@pytest.mark.parametrize("written", [b"x", S3_BLOCK + b"x"], ids=["short", "in parts"])
def test_a_write_that_fails_leaves_no_file(files, written):
    def failing():
        yield written
        raise OSError("the source failed")

    with pytest.raises((ServiceError, OSError), match="the source failed"):
        files.write("one", "file", failing())
    with pytest.raises(MissingFileError):
        list(files.read("one", "file"))


@pytest.mark.parametrize("files", ["home", "redis", "real folders", "s3"], indirect=True)
def test_a_log_can_be_read_while_it_is_replaced(files):
    files.write("one", "log", [b"line\n"])

    def rewrite():
        for lines in range(2, 20):
            files.write("one", "log", [b"line\n" * lines])
            time.sleep(0.05)

    (writer := threading.Thread(target=rewrite)).start()
    seen = set()
    while writer.is_alive():
        seen.add(b"".join(files.read("one", "log")))
    assert len(seen) > 1
    assert seen <= {b"line\n" * lines for lines in range(1, 20)}


def test_the_parts_of_a_killed_upload_are_found_and_deleted(s3_server, monkeypatch):
    use_s3(monkeypatch, s3_server.environment, "killed")
    code = f"""
import os
from qproxip_services.stores.files import open_files
def pieces():
    yield bytes({len(S3_BLOCK) + 1})
    os.kill(os.getpid(), 9)
open_files().write("one", "answer", pieces())
"""
    run(sys.executable, "-c", code, expect=-9)
    files = open_files()
    assert (len(s3_server.uploads()), files.folders()) == (1, ["one"])
    files.delete("one")
    assert s3_server.uploads() == []


class RefusingS3(BaseHTTPRequestHandler):
    """SeaweedFS cannot be made to refuse one key of a deletion, as S3's permissions do."""

    key = "kept/files-v1/one/answer"

    def send(self, status, text=""):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def do_HEAD(self):
        self.send(404)

    def do_GET(self):
        listed = f"<Contents><Key>{self.key}</Key><Size>1</Size></Contents>"
        self.send(200, f"<ListBucketResult>{listed}</ListBucketResult>")

    def do_POST(self):
        refusal = f"<Error><Key>{self.key}</Key><Code>AccessDenied</Code></Error>"
        self.send(200, f"<DeleteResult>{refusal}</DeleteResult>")


def test_a_deletion_that_s3_refuses_is_an_error(s3_server, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), RefusingS3) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        use_s3(monkeypatch, s3_server.environment | {"AWS_ENDPOINT_URL": url}, "kept")
        try:
            with pytest.raises(ServiceError, match=f"did not delete jobs/{RefusingS3.key}"):
                open_files().delete("one")
        finally:
            server.shutdown()


def ended(queue, job, state="done", **fields):
    assert queue.add(Job(id=job, submitted=0, **fields), 9)
    queue.start(job, "a")
    queue.files.write(f"{job}-a", "answer", [b"x"])
    return queue.end(job, "a", state, {}, {})


def kept(queue):
    queue.remove_expired()
    return sorted(job.id[0] for job in queue.page(2**53, 99)[0])


def test_expiry_starts_when_an_outcome_is_first_fetched(files):
    queue = JobQueue(open_records(), files, 0.3)
    for digit, state in (("1", "done"), ("2", "failed"), ("3", "done")):
        ended(queue, digit * 32, state)
    ended(queue, "4" * 32, is_private=True)
    queue.mark_fetched("3" * 32)
    first = queue.get("3" * 32)
    queue.mark_fetched("3" * 32)
    assert queue.get("3" * 32) in (first, None)
    wait_for(lambda: kept(queue) == ["1", "2"], "the fetched and the private one to go", 10)
    queue.remove_expired()
    assert len(queue.records.page(2**53, 99)) == 2
    assert (queue.open_jobs(), queue.counts()["done"]) == ([], 3)
    assert b"".join(files.read(f"{'1' * 32}-a", "answer")) == b"x"


def test_an_ended_job_of_format_2_waits_to_be_fetched(files):
    queue = JobQueue(open_records(), files, 60)
    record = {"format_version": 2, "id": ID, "state": "done", "submitted": 0, "expires": 1}
    queue.records.add(ID, Entry(json.dumps(record), 1), 9, {})
    assert (kept(queue), queue.records.expired(time.time())) == (["0"], [])


def test_a_commit_to_sqlite_is_synced(tmp_path):
    extra = 3
    with transaction(tmp_path / "a.db", "CREATE TABLE t (a)") as database:
        assert database.execute("PRAGMA synchronous").fetchone() == (extra,)
