"""MLflow runs: the record of every training and evaluation."""

import fcntl
import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException

from qproxip.errors import ServiceError
from qproxip_services.config import home

EXPERIMENT = "qproxip"


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{home() / 'mlflow.db'}"


@contextmanager
def reaching_mlflow() -> Iterator[None]:
    try:
        yield
    except MlflowException as error:
        raise ServiceError(f"MLflow: {error.message}") from None


@contextmanager
def exclusive() -> Iterator[None]:
    """Keeps the other processes that share this home from setting up the store at the same time."""
    with (home() / "mlflow.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@cache
def _open(uri: str) -> tuple[MlflowClient, str]:
    with exclusive(), reaching_mlflow():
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


def log_metrics(run: str, values: Mapping[str, float], step: int = 0) -> None:
    now = int(1000 * time.time())
    metrics = [Metric(key, float(value), now, step) for key, value in values.items()]
    client().log_batch(run, metrics=metrics)


def latest_unfinished(kind: str) -> str | None:
    store, experiment = _open(tracking_uri())
    runs = store.search_runs([experiment], "attributes.status != 'FINISHED'")
    return next((run.info.run_id for run in runs if run.data.tags.get("kind") == kind), None)


@contextmanager
def running(run: str) -> Iterator[None]:
    """Leaves the run marked as finished, killed or failed."""
    status = "FAILED"
    with reaching_mlflow():
        client().update_run(run, status="RUNNING")
        try:
            yield
            status = "FINISHED"
        except KeyboardInterrupt:
            status = "KILLED"
            raise
        finally:
            client().set_terminated(run, status)
