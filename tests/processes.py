"""Starts the project's commands and servers for tests, on loopback."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

QPROXIP = Path(sys.executable).with_name("qproxip")
ROOT = Path(__file__).parents[1]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=180, pause=0.1):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(pause)
    return value


def run(*command, expect=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == expect, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def qproxip_command(*arguments, expect=0, **options):
    done = run(QPROXIP, *arguments, expect=expect, **options)
    assert expect == 0 or "Traceback" not in done.stderr, done.stderr
    return done


class Process:
    """Runs in a process group of its own, so that its children end with it."""

    def __init__(self, *command, cwd=None, **environment):
        self.log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=self.log,
            stderr=self.log,
            env=os.environ | {"PYTHONUNBUFFERED": "1"} | environment,
            start_new_session=True,
            cwd=cwd,
        )

    def output(self):
        return Path(self.log.name).read_text(errors="replace")

    def find(self, pattern):
        def search():
            ended = self.popen.poll() is not None
            found = re.search(pattern, self.output())
            assert found or not ended, self.output()[-3000:]
            return found

        return wait_for(search, f"the output {pattern!r}")

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def stop(self):
        self.popen.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.popen.wait(30)
        self.kill()


class RedisServer:
    def __init__(self, folder, append_only=True):
        import redis

        if not shutil.which("redis-server"):
            pytest.skip("redis-server is not installed")
        self.folder, self.port = folder, free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis(port=self.port, host="127.0.0.1")
        self.append_only = "yes" if append_only else "no"
        self.start()

    def start(self):
        options = f"--bind 127.0.0.1 --port {self.port} --appendonly {self.append_only}"
        options += " --appendfsync always"
        self.process = Process("redis-server", *options.split(), "--dir", self.folder)
        wait_for(lambda: "Ready to accept" in self.process.output(), "Redis to start")

    def crash_and_restart(self):
        self.process.kill()
        time.sleep(1)
        self.start()


class S3Server:
    """SeaweedFS, with the bucket `jobs`. `environment` leads a client to it, and nowhere else."""

    def __init__(self, folder):
        s3fs = pytest.importorskip("s3fs")
        if not shutil.which("weed"):
            pytest.skip("SeaweedFS's weed is not installed")
        keys = {"AWS_ACCESS_KEY_ID": "made-up", "AWS_SECRET_ACCESS_KEY": "made-up-for-this-test"}
        ports = {
            f"{part}.port{kind}": free_port()
            for part in ("master", "volume", "filer", "s3")
            for kind in ("", ".grpc")
        }
        options = "-s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 -s3.port.iceberg=0 -master.telemetry=false"
        options += " -master.volumeSizeLimitMB=200 -volume.max=40"
        options += "".join(f" -{name}={port}" for name, port in ports.items())
        self.process = Process("weed", "server", f"-dir={folder}", *options.split(), **keys)
        url = f"http://127.0.0.1:{ports['s3.port']}"
        self.environment = keys | {"AWS_ENDPOINT_URL": url, "AWS_DEFAULT_REGION": "us-east-1"}
        self.environment["AWS_EC2_METADATA_DISABLED"] = "true"
        self.process.find("Start Seaweed S3 API Server")
        key, secret = keys.values()
        self.client = s3fs.S3FileSystem(
            key=key, secret=secret, endpoint_url=url, use_listings_cache=False
        )
        self.client.mkdir("jobs")

    def uploads(self):
        return self.client.list_multipart_uploads("jobs")


@contextlib.contextmanager
def serving(*options, port=0, **environment):
    """An HTTP client for a new `qproxip serve`, whose process is its `process`."""
    import httpx

    process = Process(QPROXIP, "serve", "--port", port, *options, **environment)
    try:
        url = process.find(r"serving on (\S+)")[1]
        with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
            client.process, client.url = process, url
            wait_for(lambda: client.get("/readyz").status_code == 200, "the server to be ready")
            yield client
    finally:
        process.stop()


@contextlib.contextmanager
def mlflow_server(folder):
    import httpx

    port = free_port()
    options = f"--host 127.0.0.1 --port {port} --workers 1 --artifacts-destination {folder}"
    command = [QPROXIP.with_name("mlflow"), "server", *options.split()]
    store = ["--backend-store-uri", f"sqlite:///{folder}/mlflow.db"]
    process = Process(*command, *store, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    process.url = f"http://127.0.0.1:{port}"

    def answers():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{process.url}/health", trust_env=False).is_success

    try:
        wait_for(answers, "MLflow to start")
        yield process
    finally:
        process.stop()
