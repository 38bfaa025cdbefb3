"""The HTTP service: one FastAPI app, hosted on uvicorn or on Ray Serve."""

import qproxip_services  # noqa: F401 (turns telemetry off before Ray or MLflow is imported)
