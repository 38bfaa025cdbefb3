"""Problem generators, PPO training and evaluation."""

import qproxip_services  # noqa: F401 (turns telemetry off before Ray or MLflow is imported)
