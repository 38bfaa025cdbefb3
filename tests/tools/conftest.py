import os
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def as_a_user(tmp_path, monkeypatch):
    """The command is on the path, and what a tool writes stays out of the checkout."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
