import json

import pytest

from tests.problems import SMALL, SMALL_X
from tests.processes import ROOT, qproxip_command

pytestmark = pytest.mark.unsanitized


@pytest.fixture
def file(tmp_path):
    def write(**changes):
        (tmp_path / "problem.json").write_text(json.dumps(SMALL | changes))
        return tmp_path / "problem.json"

    return write


def test_json_output_stays_json_beside_the_iteration_table(file):
    done = qproxip_command("solve", file(), "--json", "--verbose", "--policy", "fixed")
    answer = json.loads(done.stdout)
    assert (answer["x"], answer["policy"]) == (pytest.approx(SMALL_X, abs=1e-7), "fixed")
    assert "primal res" in done.stderr


def test_flags_override_the_settings_in_the_file(file):
    limited = file(settings={"max_iter": 1, "active_set": False})
    assert "max_iterations" in qproxip_command("solve", limited, expect=1).stdout
    assert "solved" in qproxip_command("solve", limited, "--max-iter", 50).stdout


def test_an_infeasible_file_is_explained_by_name(tmp_path):
    text = (ROOT / "examples" / "blend.mps").read_text()
    (tmp_path / "p.mps").write_text(text.replace("COPPER    6.0", "COPPER    16"))
    printed = qproxip_command("solve", tmp_path / "p.mps", expect=1).stdout
    assert "equality 'TONNES'" in printed
    assert "inequality 'COPPER'" in printed


def test_bad_input_exits_with_2(file, tmp_path):
    for arguments, message in (
        ([tmp_path / "absent.json"], "No such file"),
        ([file(P=[[1, 2], [2, 1]])], "not positive semidefinite"),
        ([file(P=[[1, 2], [2, 1]]), "--policy", "best"], "unknown policy 'best'"),
    ):
        assert message in qproxip_command("solve", *arguments, expect=2).stderr


def test_convert(file, tmp_path):
    qproxip_command("convert", file(), tmp_path / "p.qps.gz")
    assert "objective  1.875" in qproxip_command("solve", tmp_path / "p.qps.gz").stdout
