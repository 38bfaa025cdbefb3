import pytest

from qproxip_services.files import MissingFileError, fetch, keep, open_files, scratch_file
from qproxip_services.job_records import open_records
from qproxip_services.queue import Job, JobQueue

ID = "0" * 32


@pytest.fixture(params=["home", "folder", "redis", "fsspec"])
def files(request, monkeypatch, tmp_path):
    monkeypatch.setenv("QPROXIP_HOME", str(tmp_path))
    if request.param == "redis":
        redis = request.getfixturevalue("redis_server")
        redis.client.flushall()
        monkeypatch.setenv("QPROXIP_REDIS_URL", redis.url)
    elif request.param != "home":
        scheme = "memory://" if request.param == "fsspec" else ""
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
