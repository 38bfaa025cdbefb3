"""Training state, kept with its MLflow run so that any machine can resume it.

A checkpoint is one .npz without pickles: the learner's arrays, and a JSON record of the rest.
Two slots alternate, and a tag names the newer only once it is whole.
"""

import json
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qproxip_services import tracking
from qproxip_training.runs.recipes import Aim

FORMAT_VERSION = 5
TAG = "checkpoint"


@dataclass
class Progress:
    """All that a run needs to go on, other than the learner's arrays."""

    config: dict[str, Any]
    aim: Aim
    stages: list[str]
    features: list[Any]
    best_layers: list[Any]
    start: dict[str, Any] | None = None  # the policy being fine-tuned
    problems: str | None = None
    held_back: list[str] | None = None  # by name
    check: str | None = None  # the large instance's file
    search: dict[str, Any] | None = None  # a `SearchState`
    search_ends: float | None = None  # in the run's seconds
    searched_layers: list[Any] | None = None  # once the search has ended
    actions: int | None = None  # if its network has fewer than the method
    best_cost: float | None = None
    best_steps: int = 0
    steps: int = 0
    episodes: int = 0
    seconds: float = 0.0
    curves: dict[str, list[float]] = field(default_factory=dict)


def save(run: str, progress: Progress, arrays: dict[str, Any]) -> None:
    client = tracking.client()
    slot = "b.npz" if client.get_run(run).data.tags.get(TAG) == "a.npz" else "a.npz"
    record = json.dumps({"format_version": FORMAT_VERSION, **asdict(progress)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / slot
        np.savez(path, record=np.frombuffer(record.encode(), dtype=np.uint8), **arrays)
        client.log_artifact(run, str(path), "checkpoints")
    client.set_tag(run, TAG, slot)


def read(path: Path) -> tuple[Progress, dict[str, Any]]:
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    record = json.loads(arrays.pop("record").tobytes())
    if (found := record.pop("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"the checkpoint has format {found}; upgrade qproxip to read it")
    return Progress(**record if found == FORMAT_VERSION else _migrated(record, arrays)), arrays


def _migrated(record: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Up to format 4, flags told a run's kind, and the method could have fewer actions."""
    head = arrays.get("weights/head.bias", (record["best_layers"] or [{"bias": []}])[-1]["bias"])
    is_family, fits_too = record.pop("family", False), record.pop("fits_too", False)
    aim = "family" if is_family else "larger" if record.get("problems") else "suite"
    stages = (
        ["fit"] * is_family + ["fit_beside"] * fits_too + ["search"] * bool(record.get("search"))
    )
    return record | {"aim": aim, "stages": [*stages, "ppo"], "actions": len(head) or None}


def load(run: str) -> tuple[Progress, dict[str, Any]]:
    with tracking.reaching_mlflow(), tempfile.TemporaryDirectory() as folder:
        client = tracking.client()
        found = client.get_run(run)
        if found.info.status == "FINISHED":
            raise ValueError(f"run {run} has finished; fine-tune its policy with --from instead")
        if tracking.is_alive(found):
            raise ValueError(f"run {run} is still going on")
        if TAG not in found.data.tags:
            raise ValueError(f"run {run} has no checkpoint to resume from")
        path = client.download_artifacts(run, f"checkpoints/{found.data.tags[TAG]}", folder)
        return read(Path(path))
