"""MLflow runs: the record of every training and evaluation."""

import json
import os
import socket
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException

from qproxip import Policy, ServiceError
from qproxip_services.config import home, make_private
from qproxip_services.stores.files import on_disk

EXPERIMENT = "qproxip"
# A tag of the learner's own runs and versions.
BY_LEARNER = "by_learner"
_SQLITE = "sqlite:///"
_PATHS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
# A run on another machine counts as alive for this long after its last metric.
_SILENT_SECONDS = 600


def embedded_uri() -> str:
    return f"{_SQLITE}{home() / 'mlflow.db'}"


def tracking_uri() -> str:
    """A relative path is made absolute, since some child processes work in other folders."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or embedded_uri()
    if uri.startswith(_SQLITE):
        return _SQLITE + str(Path(uri.removeprefix(_SQLITE)).absolute())
    return uri


@contextmanager
def reaching_mlflow() -> Iterator[None]:
    try:
        yield
    except MlflowException as error:
        raise ServiceError(f"MLflow: {error.message}") from None


def exclusive() -> AbstractContextManager[object]:
    """Keeps the other processes that share this home from setting up the store at the same time."""
    return FileLock(home() / "mlflow.lock")


def _follow_move(old: str) -> None:
    """MLflow stores absolute paths and has no call that changes them, so its tables are edited."""
    new = (home() / "artifacts").as_uri()
    if old == new or not (old.startswith("file:") and (home() / "artifacts").is_dir()):
        return
    with closing(sqlite3.connect(home() / "mlflow.db", timeout=60)) as database, database:
        for table, column in _PATHS:
            database.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                {"old": old, "new": new},
            )


def _close_own_store(uri: str) -> None:
    """MLflow would make these with the umask's mode."""
    artifacts, database = home() / "artifacts", home() / "mlflow.db"
    with on_disk():
        artifacts.mkdir(0o700, exist_ok=True)
        if uri == embedded_uri() and not database.exists():
            database.touch(0o600)
    make_private(artifacts)
    make_private(database)


@cache
def _open(uri: str) -> tuple[MlflowClient, str]:
    with exclusive(), reaching_mlflow():
        if not uri.startswith("http"):
            _close_own_store(uri)
        client = MlflowClient(tracking_uri=uri, registry_uri=uri)
        if client.get_experiment_by_name(EXPERIMENT) is None:
            # Left to itself, an embedded store keeps artifacts under the working directory.
            folder = None if uri.startswith("http") else (home() / "artifacts").as_uri()
            try:
                client.create_experiment(EXPERIMENT, artifact_location=folder)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
        experiment = client.get_experiment_by_name(EXPERIMENT)
        assert experiment is not None
        if uri == embedded_uri():
            _follow_move(experiment.artifact_location)
        return client, experiment.experiment_id


def client() -> MlflowClient:
    return _open(tracking_uri())[0]


def start_run(name: str, kind: str, parameters: Mapping[str, Any]) -> str:
    store, experiment = _open(tracking_uri())
    with reaching_mlflow():
        run: str = store.create_run(experiment, run_name=name, tags={"kind": kind}).info.run_id
        texts = {k: v if isinstance(v, str) else json.dumps(v) for k, v in parameters.items()}
        store.log_batch(run, params=[Param(key, text[:6000]) for key, text in texts.items()])
    return run


def mark_as_learners(run: str) -> None:
    with reaching_mlflow():
        client().set_tag(run, BY_LEARNER, "1")


def runs(condition: str) -> list[Any]:
    store, experiment = _open(tracking_uri())
    found, token = list[Any](), None
    with reaching_mlflow():
        while True:
            found += (page := store.search_runs([experiment], condition, page_token=token))
            if not (token := page.token):
                return found


def log_metrics(run: str, values: Mapping[str, float], step: int = 0) -> None:
    now = int(1000 * time.time())
    metrics = [Metric(key, float(value), now, step) for key, value in values.items()]
    with reaching_mlflow():
        client().log_batch(run, metrics=metrics)


def fit_metrics(policy: Policy) -> dict[str, float]:
    figures = asdict(policy.fit) if policy.fit else {}
    return {
        f"fit_{name}": value for name, value in figures.items() if isinstance(value, int | float)
    }


def run_url(base: str, run: str) -> str:
    return f"{base.rstrip('/')}/#/experiments/{_open(tracking_uri())[1]}/runs/{run}"


@contextmanager
def _holding(run: str) -> Iterator[bool]:
    """Yields whether this process got the run's lock, which a killed process gives up."""
    path = home() / f"run-{run}.lock"
    try:
        held = FileLock(path).acquire(blocking=False)
    except Timeout:
        yield False
        return
    with held:
        try:
            yield True
        finally:
            path.unlink(missing_ok=True)


def is_alive(run: Any) -> bool:
    if run.info.status != "RUNNING":
        return False
    if run.data.tags.get("host", socket.gethostname()) == socket.gethostname():
        with _holding(run.info.run_id) as held:
            return not held
    curves = (
        client().get_metric_history(run.info.run_id, key) for key in ("search_work", "entropy")
    )
    times = (metric.timestamp for curve in curves for metric in curve)
    return bool(time.time() - max(times, default=run.info.start_time) / 1000 < _SILENT_SECONDS)


def latest_stopped(kind: str, tag: str) -> str | None:
    """The latest run of this kind that has the tag, and is neither finished nor going on."""
    with reaching_mlflow():
        unfinished = (r for r in runs("attributes.status != 'FINISHED'") if tag in r.data.tags)
        own = (r for r in unfinished if BY_LEARNER not in r.data.tags)
        wanted = (r for r in own if r.data.tags.get("kind") == kind)
        return next((run.info.run_id for run in wanted if not is_alive(run)), None)


def _is_interruption(error: BaseException | None) -> bool:
    """Ray turns SIGTERM into an exit, and an interrupted import can raise another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt | SystemExit):
        error = error.__cause__ or error.__context__
    return error is not None


@contextmanager
def running(run: str) -> Iterator[None]:
    """Leaves the run marked as finished, killed or failed."""
    status = "FAILED"
    with reaching_mlflow(), _holding(run):
        client().set_tag(run, "host", socket.gethostname())
        client().update_run(run, status="RUNNING")
        try:
            yield
            status = "FINISHED"
        except BaseException as error:
            status = "KILLED" if _is_interruption(error) else "FAILED"
            raise
        finally:
            client().set_terminated(run, status)
