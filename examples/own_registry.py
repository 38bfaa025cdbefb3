"""Runs `qproxip` commands for the examples, on a registry that is deleted afterwards."""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import qproxip

QPROXIP = Path(sys.executable).with_name("qproxip")


class OwnRegistry(ExitStack):
    def __init__(self):
        super().__init__()
        self.home = Path(self.enter_context(tempfile.TemporaryDirectory()))
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("QPROXIP_", "MLFLOW_"))}
        self.environment = kept | {"QPROXIP_HOME": str(self.home)}

    def write(self, problems):
        """Returns the folder of their files."""
        folder = self.home / "problems"
        folder.mkdir()
        for number, problem in enumerate(problems):
            qproxip.write(problem, folder / f"{number}.json")
        return folder

    def run(self, *arguments):
        """Prints and returns the command's last line. The rest is shown only if it fails."""
        command = [QPROXIP, *arguments]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
        said = done.stdout.splitlines()[-1]
        print("  ", said, flush=True)
        return said

    def train(self, *options):
        """Returns the new version."""
        return re.search(r"version (\d+)", self.run("train", *options))[1]

    def serve(self):
        """Returns the URL of a server, which stops when the registry is deleted."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        command = [QPROXIP, "serve", "--port", "0"]
        server = self.enter_context(subprocess.Popen(command, env=self.environment, **pipes))
        self.callback(server.terminate)
        return server.stdout.readline().split()[-1]
