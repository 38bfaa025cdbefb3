"""The stages of a run, by the names that `runs/recipes.py` and checkpoints give them."""

from qproxip_training.runs.run import Stage
from qproxip_training.stages.check import Check
from qproxip_training.stages.fit import Fit, FitBeside
from qproxip_training.stages.ppo.stage import PPO
from qproxip_training.stages.search.stage import SearchStage

STAGES: dict[str, type[Stage]] = {
    "fit": Fit,
    "fit_beside": FitBeside,
    "search": SearchStage,
    "ppo": PPO,
    "check": Check,
}
