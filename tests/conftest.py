import importlib.util
import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
for name in ("MLFLOW_TRACKING_URI", "QPROXIP_API_KEY", "QPROXIP_REDIS_URL", "RAY_ADDRESS"):
    os.environ.pop(name, None)

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# `make test-sanitizers` swaps in its own build of the core.
if folder := os.environ.get("QPROXIP_TEST_CORE"):
    spec = importlib.util.spec_from_file_location(
        "qproxip._core", next(Path(folder).glob("_core*"))
    )
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])

import qproxip_services  # noqa: E402, F401
from tests.processes import RedisServer, S3Server  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("QPROXIP_EXAMPLES", "100")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("QPROXIP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public problem sets are not here")
    return folder


@pytest.fixture(scope="module", autouse=True)
def home(tmp_path_factory):
    """Each test module gets a registry of its own."""
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("home")
        patch.setenv("QPROXIP_HOME", str(folder))
        yield folder


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    server = RedisServer(tmp_path_factory.mktemp("redis"))
    yield server
    server.process.stop()


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    server = S3Server(tmp_path_factory.mktemp("s3"))
    yield server
    server.process.kill()
