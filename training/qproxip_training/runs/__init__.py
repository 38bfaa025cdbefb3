"""One training run: its plan, its minutes, its stages, its checkpoints and its verdict."""
