import json
import os
import sys

import pytest

from qproxip import InvalidPolicyError, Policy
from qproxip.policy import built_in
from qproxip_services import registry, tracking
from tests.processes import qproxip_command, run


def test_seeding_the_gate_and_rollback(tmp_path):
    assert "champion" in qproxip_command("policy", "list").stdout.splitlines()[1]
    assert registry.load(1).to_dict() == built_in("default").to_dict()
    with pytest.raises(registry.UnknownPolicyError, match="no earlier champion"):
        registry.rollback()

    slow = built_in("fixed")
    assert registry.register(slow, tracking.start_run("slower", "test", {})) == 2
    qproxip_command("policy", "promote", 2, "--force")
    assert registry.aliases() == {"champion": 2}
    assert registry.describe(2).promoted_by.endswith("with --force")
    assert registry.register(built_in("mehrotra"), tracking.start_run("rule", "test", {})) == 3
    said = qproxip_command("policy", "promote", "latest", "--count", 10).stdout
    assert "every generated kind" in said
    assert registry.aliases() == {"champion": 3}
    assert "version 2 is champion" in qproxip_command("policy", "rollback").stdout
    assert registry.rollback() == 1

    qproxip_command("policy", "export", 2, tmp_path / "p.json")
    assert Policy.load(tmp_path / "p.json").to_dict() == slow.to_dict()
    shown = json.loads(qproxip_command("policy", "show", 3).stdout)
    verdict = shown["verdict"]
    assert (shown["name"], verdict["rival"], verdict["refusal"]) == ("mehrotra", "version 2", None)
    assert verdict["work"]["low"] < verdict["work"]["mean"] < verdict["work"]["high"] < 1
    line = f"{verdict['summary']}; promoted by {shown['promoted_by']}"
    assert line in qproxip_command("policy", "list").stdout
    in_mlflow = tracking.client().get_model_version(registry.MODEL, "3")
    assert in_mlflow.description == verdict["summary"]
    assert "no version or alias '9'" in qproxip_command("policy", "show", 9, expect=2).stderr


def test_an_alias_moves_through_the_gate_and_back():
    slow, quick = (
        registry.register(built_in(name), tracking.start_run(name, "test", {}))
        for name in ("fixed", "mehrotra")
    )
    before = registry.aliases()
    gate = "--alias", "planning", "--count", 10
    assert "stays champion" in qproxip_command("policy", "promote", slow, *gate, expect=1).stdout
    registry.give_alias("planning", slow, "a test")
    assert f"{quick} is planning" in qproxip_command("policy", "promote", quick, *gate).stdout
    assert registry.aliases() == before | {"planning": quick}
    assert f"{slow} is planning" in qproxip_command("policy", "rollback", *gate[:2]).stdout
    assert registry.take_back_alias("planning") is None
    assert registry.aliases() == before


@pytest.mark.parametrize(
    "name", ["", "7", "v7", "Latest", "default", "champion", "family-north", "a.json", "a b", "ä"]
)
def test_an_alias_that_could_be_misread_is_refused(name):
    with pytest.raises(InvalidPolicyError, match=r"must begin with a letter|reserved"):
        registry.give_alias(name, 1, "a test")


def test_the_latest_surviving_champion_succeeds_a_deleted_one(caplog):
    made = tracking.start_run("three more", "test", {})
    numbers = [registry.register(built_in("mehrotra"), made) for _ in range(3)]
    for number in numbers:
        registry.promote(number, "a test")
    for number in numbers[1:]:
        tracking.client().delete_model_version(registry.MODEL, number)
    registry.seed()
    assert registry.aliases() == {"champion": numbers[0]}
    assert f"version {numbers[0]} takes its place" in caplog.text


def test_a_private_ray_leaves_this_process_its_home():
    code = "with ray_cluster.connect(cpus=1): print(os.environ['HOME'])"
    done = run(sys.executable, "-c", f"import os; from qproxip_services import ray_cluster\n{code}")
    assert done.stdout.split()[-1] == os.environ["HOME"]
