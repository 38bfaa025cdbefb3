"""Requests and answers. These models validate them, and are their OpenAPI description.

A request's arrays are described here but not validated: `qproxip.formats.request` reads them far
faster, for files too.
"""

from dataclasses import fields
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, SkipValidation, ValidationError, create_model

import qproxip
from qproxip import InvalidProblemError, Status
from qproxip.settings import PORTABLE_NAMES, unknown_name
from qproxip_services.stores.progress import StateName

Model = TypeVar("Model", bound=BaseModel)
Index = Annotated[int, Field(ge=0)]
Shape = Annotated[list[Index], Field(min_length=2, max_length=2, description="Rows and columns.")]


def _about(meaning: str, default: Any = None) -> Any:
    return Field(default, description=meaning)


def _is(meaning: str) -> Any:
    return Field(description=meaning)


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Triplets(_Request):
    """A sparse matrix as one row, column and value for each entry. Repeats add up."""

    shape: Shape
    row: list[Index]
    col: list[Index]
    data: list[float]


class Columns(_Request):
    """A sparse matrix in compressed columns, as in SciPy."""

    shape: Shape
    indptr: list[Index]
    indices: list[Index]
    data: list[float]


Matrix = SkipValidation[list[list[float]] | Triplets | Columns | None]
Numbers = SkipValidation[list[float] | None]
Bounds = SkipValidation[list[float | Literal["inf", "-inf"] | None] | float | None]
_NO_LIMIT = "null, inf, -inf or 1e20 and up means no limit."


class Point(BaseModel):
    x: list[float | None] = _is("The variables.")
    y: list[float | None] = _about("The multipliers of Ax = b.", [])
    z: list[float | None] = _about("The multipliers of Gx <= h.", [])
    z_box: list[float | None] = _about("Those of the bounds: negative at lb, positive at ub.", [])


def _setting(default: Any, rules: Any) -> tuple[Any, Any]:
    kind = Literal[rules["choices"]] if "choices" in rules else rules["kind"]
    return kind | None if default is None else kind, _about(rules["help"], default)


_SETTINGS: dict[str, Any] = {
    f.name: _setting(f.default, f.metadata)
    for f in fields(qproxip.Settings)
    if f.name in PORTABLE_NAMES
}
# The solver checks their ranges, and takes 5.0 for 5.
Settings = create_model("Settings", __config__=ConfigDict(extra="forbid"), **_SETTINGS)


class Options(_Request):
    policy: int | str | None = _about(
        "A registered version, an alias or a built-in name. Unset, the champion of the problem's "
        "family, or else `champion`."
    )
    settings: Settings | None = _about("The solver's settings, within the server's limits.")  # type: ignore[valid-type]
    learn: bool | None = _about("False keeps the problem out of the server's recorded sample.")
    family: Annotated[str, Field(min_length=1, max_length=100)] | None = _about(
        "A name that sets it apart from other problems of its shape."
    )
    explain: bool | None = _about("Say what makes it infeasible or unbounded.")
    named: bool | None = _about("Add the solution by name. Unset, true for MPS, LP and NL.")


class Problem(Options):
    """Minimise x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub."""

    P: Matrix = _about("The quadratic cost: symmetric, with both of its triangles.")
    q: Numbers = _about("The linear cost. Required, unless `problem` is given.")
    G: Matrix = _about("The rows of the inequalities.")
    h: Bounds = _about(f"Their limits; {_NO_LIMIT}")
    A: Matrix = _about("The rows of the equalities.")
    b: Numbers = _about("Their right-hand sides.")
    lb: Bounds = _about(f"Lower bounds, or one for all; {_NO_LIMIT}")
    ub: Bounds = _about(f"Upper bounds, or one for all; {_NO_LIMIT}")
    Q: Matrix = _about("Another name for P.")
    d: Bounds = _about("Another name for h.")
    problem: str | None = _about(
        "A stored problem's id. The parts given replace its own, this once."
    )
    warm_start: SkipValidation[list[float] | Point | str | None] = _about(
        "x, or an earlier answer. For a stored problem, also an `answer_id` or `previous`."
    )
    constant: float | None = _about("Added to the objective.")
    maximize: bool | None = _about("Maximise the objective.")
    name: str | None = _about("The problem's name, which a job goes by.")
    variable_names: SkipValidation[list[str] | None] = _about("One for each variable.")
    inequality_names: SkipValidation[list[str] | None] = _about("One for each row of G.")
    equality_names: SkipValidation[list[str] | None] = _about("One for each row of A.")
    format_version: SkipValidation[Literal[1] | None] = _about("The version of this format.")


class Batch(Options):
    """The options beside the list apply to each problem that does not set its own."""

    problems: SkipValidation[list[Problem]] = _is("Solved in order.")


class Refusal(BaseModel):
    error: str = _is("The kind of fault.")
    detail: str = _is("What is wrong, and where.")
    code: int = _is("The HTTP status.")


class PolicyUsed(BaseModel):
    name: str = _is("The registered model, or a built-in name.")
    version: int | None = _is("Null for a built-in policy.")


class Culprit(BaseModel):
    kind: str = _is("A kind of row or bound, or the way that a variable runs away.")
    index: int
    name: str


class Explanation(BaseModel):
    status: str
    culprits: list[Culprit]
    irreducible: bool = _is("No culprit can be left out.")


class NamedVariable(BaseModel):
    name: str
    value: float | None
    reduced_cost: float | None = _is("The objective's rate of change as its active bound rises.")


class NamedRow(BaseModel):
    name: str
    activity: float | None
    multiplier: float | None = _is("The objective's rate of change as its active limit rises.")


class Solution(BaseModel):
    status: str
    objective: float | None
    variables: list[NamedVariable]
    rows: list[NamedRow]


class Answer(Point):
    """A figure that is not finite is null."""

    status: Status = _is("Only `solved` means that the tolerances are met.")
    objective: float | None = _is("With the problem's constant and sense.")
    primal_residual: float | None = _is("The largest violation of a constraint.")
    dual_residual: float | None = _is("The largest entry of Px + q + A'y + G'z + z_box.")
    duality_gap: float | None = _is("Between the primal and the dual objective.")
    work: float | None = _is("Counted operations.")
    iterations: int = _is("The steps that led to the answer.")
    interior_steps: int = _is("Steps of the interior-point method.")
    active_set_steps: int = _is("Steps of the active-set phase.")
    factorizations: int = _is("Factorisations of either.")
    start: str = _is("cold, warm, learned or both.")
    warnings: list[str] = _is("From the file's reader and from the solver.")
    certificate: Point | None = _is("The proof of an infeasible or unbounded status.")
    policy: PolicyUsed = _is("The policy that solved it.")
    solve_seconds: float = _is("Set-up included.")
    times: dict[str, float] | None = _about("The seconds of each phase.")
    is_vertex: bool | None = _about("Whether the setting `vertex` succeeded.")
    limited_by: dict[str, str] | None = _about(
        "Each of the server's limits that cut the time or the threads, with its warning."
    )
    family: str | None = _about("The problem's family, where the server has need of it.")
    answer_id: str | None = _about("Of a stored problem's answer, to pass as `warm_start`.")
    explanation: Explanation | None = _about("If `explain` asked for it.")
    solution: Solution | None = _about("If `named` asked for it.")


class Answers(BaseModel):
    results: list[Answer | Refusal] = _is("One for each problem, in order.")


class Size(BaseModel):
    variables: int
    rows: int
    entries: int = _is("The non-zeros of its matrices.")


class Progress(BaseModel):
    phase: str
    step: int
    gap: float | None = _is("The duality gap, relative to its largest term.")
    threads: int
    gaps: list[tuple[int, float]] = _about("Steps with their gaps. A listing leaves them out.", [])


class Summary(BaseModel):
    status: Status
    objective: float | None
    iterations: int
    solve_seconds: float
    warnings: list[str]


class Job(BaseModel):
    id: str
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    attempts: int = _is("How many workers have started it, but for those that were stopped.")
    name: str
    size: Size | None = _is("Null for one that ended under an earlier release.")
    maximize: bool
    private: bool = _is("If so, only its sender sees its name, its outcome and its log.")
    submitted: float = _is("In seconds since 1970.")
    started: float | None = _is("When its latest attempt began.")
    ended: float | None
    expires: float | None = _is("When it will be deleted. Null until its outcome is first fetched.")
    place: int | None = _is("In the queue, from 1, while it waits.")
    progress: Progress | None = _is("As its worker last reported it.")
    summary: Summary | None = _about("Once it is done.")
    result: Answer | None = _about("Once it is done, unless `result=false`. Never in a listing.")
    failure: Refusal | None = _about("If it failed.")


class Jobs(BaseModel):
    jobs: list[Job] = _is("Newest first.")
    next: int | None = _is("Pass it as `before` for the next page. Null on the last.")


class Stored(BaseModel):
    id: str = _is("Pass it as `problem` to /solve or /jobs.")


class Ratio(BaseModel):
    mean: float = _is("A geometric mean over the problems that both solve.")
    low: float = _is("The lower end of its 90% interval.")
    high: float


class Verdict(BaseModel):
    rival: str = _is("The policy that it was tried against.")
    problems: str = _is("Those that it was tried on, in words.")
    count: int
    solved: int
    rival_solved: int
    work: Ratio = _is("Over the rival's.")
    time: Ratio = _is("Likewise, as the two took turns.")
    kinds: dict[str, float] = _is("The work on each kind of problem, in a trial for `champion`.")
    refusal: str | None = _is("Why it did not pass the gate. Null if it did.")
    summary: str


class Version(BaseModel):
    version: int
    name: str
    method: str
    aliases: list[str]
    family: str | None = _is("The family that it has a start for.")
    created: float = _is("In seconds since 1970, as are all times here.")
    promoted: float | None = _is("When it last became a champion.")
    promoted_before: list[float] = _is("The times that it did so before that.")
    promoted_by: str | None = _is("Who last gave it an alias.")
    verdict: Verdict | None = _is("Its latest trial, if it has had one.")
    run_url: str | None = _is("Its run in MLflow.")


class Policies(BaseModel):
    name: str
    versions: list[Version]
    built_in: list[str]
    registry_reachable: bool


class Family(BaseModel):
    family: str = _is("Its key.")
    name: str | None = _is("The `family` of its requests, if they gave one.")
    shape: list[int] | None = _is("Variables, equalities and inequalities, if any are recorded.")
    version: int | None = _is("Its champion.")
    state: StateName
    detail: str = _is("How far it has come, what it gains, or why it was rejected.")
    time_ratio: float | None = _is("Its champion's time over that of `champion`, when last judged.")
    problems: int = _is("How many are recorded.")
    bytes: int = _is("Their size, packed.")
    steps: list[tuple[float, int, float]] = _about(
        "Time, requests, and their mean factorisations.", []
    )
    seconds: list[tuple[float, int, float]] = _about("The same for the time of a solve.", [])


class Families(BaseModel):
    learning: bool = _is("Whether this server records problems.")
    families: list[Family]


def validated(model: type[Model], document: Any, name: str, strict: bool | None = None) -> Model:
    try:
        return model.model_validate(document, strict=strict)
    except ValidationError as error:
        fault = error.errors()[0]
    path = [str(step) for step in fault["loc"] if step not in ("int", "str")]
    if fault["type"] == "extra_forbidden":
        known = (Settings if len(path) > 1 else model).model_fields
        message = f"{path[0] if len(path) > 1 else name}: {unknown_name('key', path[-1], known)}"
    elif fault["type"] == "model_type":
        message = f"{'.'.join(path) or name} must be a JSON object"
    else:
        message = f"{'.'.join(path) or name}: {fault['msg'].lower()}"
    raise InvalidProblemError(message)
