"""The project as a user meets it: its imports, its manual, its examples and its packages."""

import ast
import graphlib
import re
import shutil
import sys
import tarfile
import tomllib
import zipfile
from dataclasses import fields
from importlib.metadata import distribution
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import qproxip
from qproxip import Settings
from qproxip_services.limits import Limits
from tests.processes import ROOT, run


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("qproxip, qproxip.cli", "torch ray mlflow qproxip_services scipy.linalg"),
        (
            "qproxip_services.registry, qproxip_services.stores.queue",
            "qproxip_training qproxip_serving",
        ),
        ("qproxip_training.learner.watching", "torch ray gymnasium qproxip_serving"),
        ("qproxip_serving.jobs.local", "mlflow ray"),
        ("qproxip_serving.hosts.deployment", "torch qproxip_training"),
        (
            "qproxip_training.commands.train, qproxip_training.commands.evaluate, "
            "qproxip_training.commands.policy, qproxip_serving.hosts.cli, "
            "qproxip_training.commands.learner",
            "torch ray mlflow",
        ),
    ],
)
def test_imports_run_one_way(modules, forbidden):
    loaded = run(sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert not set(loaded) & set(forbidden.split())


PACKAGES = {
    "solver": "qproxip",
    "services": "qproxip_services",
    "serving": "qproxip_serving",
    "training": "qproxip_training",
}
SOURCES = {
    ".".join(file.relative_to(ROOT / part).with_suffix("").parts): file.read_text()
    for part in PACKAGES
    for file in (ROOT / part).rglob("*.py")
}


def modules_named_in(source):
    """By an import, within a function too, or by a text, as one that is run as a program is."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from re.findall(r"(?:^|-m |import |from )(qproxip_\w+(?:\.\w+)*)", node.value)


def wrong_uses(name, source):
    """Of a package that lies above this one or beside it, or of the solver's private parts."""
    own = name.partition(".")[0]
    allowed = {own, "qproxip"} | ({"qproxip_services"} if own != "qproxip" else set())
    for module in modules_named_in(source):
        package = module.partition(".")[0]
        is_private = own != "qproxip" and re.match(r"qproxip\._(?!extension)", module)
        if is_private or package in set(PACKAGES.values()) - allowed:
            yield module
    if own != "qproxip":
        yield from re.findall(r"\._native\b", source)


def test_each_package_uses_only_those_below_it_and_the_solvers_one_door():
    assert [(name, use) for name, text in SOURCES.items() for use in wrong_uses(name, text)] == []


@pytest.mark.parametrize(
    "source",
    [
        'Popen(module_command("qproxip_training.commands.on_traffic", order))',
        'os.system(f"{sys.executable} -m qproxip_serving.hosts.cli")',
        "def later(): import qproxip_training.gate",
        "from qproxip._bridge.convert import from_core",
    ],
)
def test_that_check_finds_a_package_that_is_run_as_a_program(source):
    assert list(wrong_uses("qproxip_services.tuning", source))


def test_no_modules_import_each_other_in_a_circle():
    """A package's own module may import what it holds, and a program may import itself."""
    graph = {
        name: SOURCES.keys() & set(modules_named_in(source)) - {name}
        for name, source in SOURCES.items()
    }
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


def test_the_benchmarks_start():
    assert "sweeps" in run(sys.executable, "-m", "infra.benchmarks", "--help", cwd=ROOT).stdout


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
    # The core is not compiled again, since the sdist holds the very files that made the one here.
    options = "--no-isolation", "-Cwheel.cmake=false", "-Cwheel.platlib=true", "--outdir", tmp_path
    run(sys.executable, "-m", "build", *options, ROOT)
    with tarfile.open(*tmp_path.glob("*.tar.gz")) as archive:
        packed = {m.name.partition("/")[2]: archive.extractfile(m).read() for m in archive}
    for file in (ROOT / "CMakeLists.txt", *(ROOT / "solver" / "core").rglob("*pp")):
        assert packed[str(file.relative_to(ROOT))] == file.read_bytes()
    with zipfile.ZipFile(*tmp_path.glob("*-cp311-abi3-*.whl")) as archive:
        paths = archive.namelist()
        archive.extractall(tmp_path / "site")
    names = {path.rpartition("/")[2] for path in paths}
    assert {"py.typed", "_core.pyi", "default.json", "paper.toml", "page.js", "LICENSE"} <= names
    benchmarks = {file.name for file in (ROOT / "infra" / "benchmarks").iterdir()}
    assert "sweeps.py" in benchmarks
    assert not benchmarks & names
    shutil.copy(qproxip._core.__file__, tmp_path / "site" / "qproxip")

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
    for extra, arguments in (
        ("train", ["train"]),
        ("serve", ["serve"]),
        ("serve", ["learner"]),
        ("vertex", to_vertex),
    ):
        refused = run(*command, *arguments, expect=2, cwd=tmp_path / "site")
        assert f"pip install 'qproxip[{extra}]'" in refused.stderr
