"""A run from start to end: its stages, the trial of their candidates, and what it hands over."""

import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from qproxip import Policy
from qproxip.learning import for_family
from qproxip.learning.trial import Trial, trials
from qproxip.learning.turns import take_turns
from qproxip_services import ray_cluster, registry, tracking
from qproxip_training import gate, workers
from qproxip_training.environment import draw_many
from qproxip_training.networks import code_version
from qproxip_training.problems import Purpose, own_problems
from qproxip_training.runs.plan import Plan
from qproxip_training.runs.run import Candidate, Run, Stage
from qproxip_training.stages import STAGES

_MOST_CURVE_POINTS = 130


@dataclass(frozen=True)
class Trained:
    """If nothing passed the gate, `policy` is the one that the run began from.

    `verdict` is the trial of the candidate that passed, or else of the last.
    """

    policy: Policy
    version: int | None
    run: str
    verdict: Trial
    report: str


def train(
    plan: Plan,
    address: str | None = None,
    began: float | None = None,
    resumed: tuple[str, dict[str, Any]] | None = None,
) -> Trained:
    """`began` is when the planning did. `resumed` holds a run's id and its checkpoint's arrays."""
    run_id, arrays = resumed or ("", {})
    run = Run(plan, time.monotonic() - began if began else 0, arrays)
    config = run.config
    tqdm.write(describe(plan))
    stages = [STAGES[name](run) for name in plan.progress.stages]
    run.id = run_id or _start_record(plan)
    tqdm.write(f"MLflow run {run.id}")
    with tracking.running(run.id):
        with ray_cluster.connect(address, cpus=config.runners + 1 if config.runners else None):
            run.workers = config.runners or workers.free_cores()
            _go_through(stages, run)
            chosen, verdict = _try_candidates(run)
            tried = _with_provenance(chosen.policy, run)
            policy = plan.rival if verdict.refusal else tried
            for stage in stages:
                policy = stage.finish(policy)
        gate.keep_candidate(run.id, tried, verdict)
        version = _register(policy, verdict, run)
    return Trained(policy, version, run.id, verdict, _report(chosen, verdict, run))


def describe(plan: Plan) -> str:
    config = plan.config
    problems = f"{len(plan.own)} problems" if plan.own else f"the suite {config.suite}"
    count = sum(case.is_counted for case in plan.cases) or config.validation
    steps = [STAGES[name].summary for name in plan.progress.stages]
    steps.append(f"try the result on {count} {_unseen(plan)}, and keep it if it passes the gate")
    lines = [f"plan: from {plan.rival.name}, on {problems}, within {plan.limits()}"]
    return "\n".join(lines + [f"  {number}. {step}" for number, step in enumerate(steps, 1)])


def _unseen(plan: Plan) -> str:
    if not plan.cases:
        return f"new problems of the suite {plan.config.suite}"
    return "held-back problems" + " from warm starts" * plan.config.warm


def _start_record(plan: Plan) -> str:
    registry.seed()
    progress = plan.progress
    sources = {
        "from": plan.rival.name if progress.start else "",
        "problems": progress.problems or "",
    }
    run = tracking.start_run(progress.config["name"], "train", progress.config | sources)
    if plan.learners_family:
        tracking.mark_as_learners(run)
    return run


def _go_through(stages: list[Stage], run: Run) -> None:
    candidate = Candidate("start", run.base.name, run.base)
    with closing(run.bar):
        for stage in stages:
            if (made := stage(candidate)) is not candidate:
                run.candidates.append(candidate := made)
    run.candidates = run.candidates or [candidate]


def _try_candidates(run: Run) -> tuple[Candidate, Trial]:
    """Of those that pass the gate, the one with the least work. A check's choice stands alone."""
    plan, rival, candidates = run.plan, run.plan.rival, run.candidates
    cases = plan.cases or [each.case() for each in draw_many(run.config, Purpose.trial)]
    policies = [rival, *(candidate.policy for candidate in candidates)]
    theirs, *spent = take_turns([(policy, cases) for policy in policies])
    verdicts = [Trial.of(ours, theirs, rival.name, _unseen(plan)) for ours in spent]
    tried = list(zip(candidates, verdicts, strict=True))
    passed = [pair for pair in tried[-1 if plan.check else 0 :] if not pair[1].refusal]
    chosen, verdict = min(passed, key=lambda pair: pair[1].work.mean, default=tried[-1])
    if verdict.refusal and run.fallback:
        (other,) = trials(run.fallback.policy, {rival.name: rival}, cases, _unseen(plan))
        if not other.refusal:
            chosen, verdict = run.fallback, other

    figures = gate.metrics("final_held_back", verdict)
    for candidate, before, ours in zip(candidates, [theirs, *spent], spent, strict=False):
        figures |= gate.metrics(f"{candidate.stage}_held_back", Trial.of(ours, before, "", ""))
    tracking.log_metrics(run.id, figures)
    run.notes += [
        f"{c.label} gave {own.work.mean:.3f}" for c, own in tried if c.label != chosen.label
    ]
    return chosen, verdict


def _with_provenance(policy: Policy, run: Run) -> Policy:
    progress, plan, document = run.progress, run.plan, policy.to_dict()
    stride = -(-len(progress.curves.get("steps", [0])) // _MOST_CURVE_POINTS)
    seen = plan.rival.to_dict().get("provenance", {}).get("seen", [])
    seen += own_problems.digests([*plan.own, *filter(None, [plan.check])])
    provenance = {
        "config": progress.config,
        "stages": progress.stages,
        "seed": run.config.seed,
        "steps": progress.steps,
        "episodes": progress.episodes,
        "search": progress.search,
        "chosen_at_step": progress.best_steps,
        "validation_cost": progress.best_cost,
        "seconds": round(progress.seconds),
        "from": plan.rival.name if progress.start else None,
        **code_version(),
        "seen": list(dict.fromkeys(seen)),
        "curves": {name: values[::stride] for name, values in progress.curves.items()},
    }
    return Policy(document | {"provenance": document.get("provenance", {}) | provenance})


def _register(policy: Policy, verdict: Trial, run: Run) -> int | None:
    """The learner has no use for a copy of its own version."""
    if family := run.plan.learners_family:
        if verdict.refusal:
            return None
        policy = for_family(policy, family)
    return registry.register(policy, run.id, None if verdict.refusal else verdict.to_dict())


def _report(chosen: Candidate, verdict: Trial, run: Run) -> str:
    gave = f"it is {chosen.label}:"
    if verdict.refusal:
        gave = f"the run gained nothing, so it is {verdict.rival} as it was. As for {chosen.label},"
    notes = [f"{gave} {verdict}", *run.notes]
    if run.progress.aim == "larger" and not run.plan.check:
        largest = max(run.plan.held_back, key=lambda instance: instance.size)
        variables = len(largest.problem.q)
        notes.append(
            f"the largest that was checked has {variables:,} variables and "
            f"{largest.size - variables:,} non-zeros, and --check FILE tries a larger one"
        )
    return "; ".join(notes) + f" ({run.progress.episodes} episodes)"
