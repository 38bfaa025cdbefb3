"""The project as a user meets it: its imports, its manual, its examples and its packages."""

import ast
import graphlib
import re
import sys
import tomllib
import zipfile
from dataclasses import fields
from importlib.metadata import distribution
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from qproxip import Settings
from qproxip_serving.limits import Limits
from tests.processes import ROOT, run


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("qproxip, qproxip.cli", "torch ray mlflow qproxip_services scipy.linalg"),
        ("qproxip_services.registry, qproxip_services.queue", "qproxip_training qproxip_serving"),
        ("qproxip_serving.jobs.local", "mlflow ray"),
        ("qproxip_serving.deployment", "torch qproxip_training"),
        (
            "qproxip_training.commands.train, qproxip_training.commands.evaluate, "
            "qproxip_training.commands.policy, qproxip_serving.cli",
            "torch ray mlflow",
        ),
    ],
)
def test_imports_run_one_way(modules, forbidden):
    loaded = run(sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert not set(loaded) & set(forbidden.split())


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions count too. A package's own module may import what it holds."""
    files = {
        ".".join(file.relative_to(ROOT / part).with_suffix("").parts): file
        for part in ("solver", "services", "serving", "training")
        for file in (ROOT / part).rglob("*.py")
    }

    def imported(file):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield node.module
                yield from (f"{node.module}.{alias.name}" for alias in node.names)

    graph = {name: files.keys() & set(imported(file)) for name, file in files.items()}
    assert "qproxip.solver" in graph["qproxip.explanation"]
    graphlib.TopologicalSorter(graph).prepare()


def possessive_groups(line):
    """How each group opens that this line repeats possessively."""
    without_escapes = re.sub(r"\\.", "x", line)
    without_sets = re.sub(r"\[[^\]]*\]", "x", without_escapes)
    opened = []
    for token in re.findall(r"\(\?>|\(|\)[*+?]\+|\)", without_sets):
        if token.startswith("("):
            opened.append(token)
            continue
        opening = opened.pop() if opened else "on an earlier line"
        if token != ")":
            yield opening


def test_every_possessive_group_is_atomic():
    """Python before 3.11.5 matches any other wrongly, and CI may run on a later one."""
    sources = [ROOT / part for part in ("solver", "services", "serving", "training")]
    files = [file for source in sources for file in source.rglob("*.py")]
    found = [
        (opening, line)
        for file in files
        for line in file.read_text().splitlines()
        for opening in possessive_groups(line)
    ]
    assert found
    assert [line for opening, line in found if opening != "(?>"] == []


@pytest.mark.parametrize(
    ("names", "page"),
    [([f.name for f in fields(Settings)], "python.md"), (Limits.model_fields, "http.md")],
)
def test_the_manual_lists_every_setting(names, page):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if f"| `{name}` |" not in text] == []


def test_compose_passes_on_every_limit():
    text = (ROOT / "docker-compose.yml").read_text()
    assert [name for name in Limits.model_fields if f"QPROXIP_{name.upper()}:" not in text] == []


def test_every_pod_that_handles_jobs_files_shares_them():
    files = (ROOT / "infra" / "kuberay").glob("*.yaml")
    found = {
        (each["kind"], each["metadata"]["name"]): each
        for file in files
        for each in yaml.safe_load_all(file.read_text())
    }
    folder = found["ConfigMap", "qproxip"]["data"]["QPROXIP_FILES_URL"]
    (workers,) = found["RayCluster", "qproxip"]["spec"]["workerGroupSpecs"]
    for owner in (workers, found["Deployment", "qproxip-serve"]["spec"]):
        pod = owner["template"]["spec"]
        (volume,), (mount,) = pod["volumes"], pod["containers"][0]["volumeMounts"]
        claim = found["PersistentVolumeClaim", volume["persistentVolumeClaim"]["claimName"]]
        assert (mount["name"], mount["mountPath"]) == (volume["name"], folder)
        assert claim["spec"]["accessModes"] == ["ReadWriteMany"]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/learning.md", "docs/tools.md"]
)
def test_the_manuals_python_runs(tmp_path, page):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    code = "\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text()))
    assert "solved" in run(sys.executable, "-c", code, cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("command", "expected", "written"),
    [
        (["control.py"], r"final position -?0\.00", "control.png"),
        (["portfolio.py"], "200 of 200 solved", "frontier.png"),
    ],
)
def test_examples(tmp_path, command, expected, written):
    done = run(sys.executable, ROOT / "examples" / command[0], *command[1:], cwd=tmp_path)
    assert re.search(expected, done.stdout)
    assert (tmp_path / written).stat().st_size > 1000


def test_the_pypsa_example():
    assert "optimal: " in run(sys.executable, ROOT / "examples" / "planning.py").stdout


def installed_for(requirements):
    """The top-level files and folders of these requirements, and of theirs."""
    paths = set()
    for requirement in map(Requirement, requirements):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            found = distribution(requirement.name)
            tops = {file.parts[0] for file in found.files} - {"..", "__pycache__"}
            paths |= {Path(found.locate_file(top)) for top in tops}
            paths |= installed_for(found.requires or [])
    return paths


def test_a_wheel_built_from_the_sdist_works_with_the_base_install_alone(tmp_path):
    # What is packed does not depend on optimisation, which is most of a build's time.
    options = "--no-isolation", "--config-setting=cmake.build-type=None", "--outdir", tmp_path
    run(sys.executable, "-m", "build", *options, ROOT)
    (wheel,) = tmp_path.glob("*-cp311-abi3-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = {name.rpartition("/")[2] for name in archive.namelist()}
        archive.extractall(tmp_path / "site")
    assert {"py.typed", "_core.pyi", "default.json", "paper.toml", "LICENSE"} <= names

    base = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    # Nothing is downloaded: the base dependencies are linked in from this environment.
    for source in installed_for(base):
        (tmp_path / "site" / source.name).symlink_to(source)
    command = [sys.executable, "-S", "-c", "from qproxip.cli import main; main()"]
    assert (
        "solved"
        in run(*command, "solve", ROOT / "examples" / "blend.mps", cwd=tmp_path / "site").stdout
    )
    to_vertex = "solve", ROOT / "examples" / "blend.mps", "--vertex"
    for extra, arguments in (("train", ["train"]), ("serve", ["serve"]), ("vertex", to_vertex)):
        refused = run(*command, *arguments, expect=2, cwd=tmp_path / "site")
        assert f"pip install 'qproxip[{extra}]'" in refused.stderr
