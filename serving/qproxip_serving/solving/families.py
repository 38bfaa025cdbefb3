"""Which family a problem belongs to, and what an operator can see of families and do to them."""

import re
from collections.abc import Callable

from qproxip._extension.data import FAMILY_KEY
from qproxip.formats.transport.problems import Outline
from qproxip.learning.samples import Sample, family_key
from qproxip_services import registry
from qproxip_services.limits import Limits
from qproxip_services.stores.progress import Progress, problems_needed, state_of
from qproxip_serving.api import models
from qproxip_serving.api.refusals import Refusal
from qproxip_serving.solving.policies import Policies
from qproxip_serving.solving.recording import Recorder


def _unknown(family: str) -> Refusal:
    return Refusal(404, "unknown_family", f"nothing is recorded of a family {family!r:.40}")


class Families:
    def __init__(self, recorder: Recorder, policies: Policies, limits: Limits) -> None:
        self.recorder, self.traffic = recorder, recorder.traffic
        self.policies, self.limits = policies, limits

    def key_of(self, sample: Sample | Outline, name: str | None) -> str:
        """The second release's key, made of the patterns, holds for as long as it is of use."""
        key = family_key(sample.shape, name)
        view, recorded = self.policies.view, self.recorder.recorded
        if name or not (view.families or view.pins or recorded):
            return key
        older = sample.pattern_family
        if older in view.pins:
            return older
        has_own_choice = key in view.families or key in view.pins
        if older in view.families:
            promoted = view.versions[view.families[older]].promoted or 0
            is_replaced = has_own_choice and view.promoted_by_hand.get(key, 0) > promoted
            return key if is_replaced else older
        return older if older in recorded and not has_own_choice else key

    def listing(self, with_plots: bool) -> list[models.Family]:
        """Those that are recorded, have a champion or are pinned."""
        recorded, view, listed = self.traffic.families(), self.policies.view, []
        for key in sorted(recorded.keys() | view.families.keys() | view.pins):
            about, version = recorded.get(key, {}), view.families.get(key)
            problems = self.traffic.keys(key) if about else []
            needed = problems_needed(problems, self.limits.learn_after, self.traffic.bounds)
            progress = Progress(**self.traffic.progress(key))
            state = state_of(progress, len(problems), needed, version, key in view.pins)
            points = self.traffic.points(key) if about and with_plots else []
            family = models.Family(
                family=key,
                name=about.get("name"),
                shape=about.get("shape"),
                version=version,
                state=state.name,
                detail=state.detail,
                time_ratio=state.time_ratio,
                problems=len(problems),
                bytes=self.traffic.bytes_of(problems),
                steps=[(point[0], int(point[1]), point[2]) for point in points],
                seconds=[(point[0], int(point[1]), point[3]) for point in points if point[3:]],
            )
            listed.append(family)
        return listed

    def delete(self, family: str) -> None:
        if not (FAMILY_KEY.fullmatch(family) and self.recorder.delete(family)):
            raise _unknown(family)

    def pin(self, family: str, version: str) -> None:
        if not re.fullmatch("none|[0-9]{1,9}", version):
            raise registry.UnknownPolicyError(f"{version!r:.40} is neither a version nor `none`")
        number = None if version == "none" else int(version)
        self._change(family, lambda: registry.pin(family, number))

    def unpin(self, family: str) -> None:
        self._change(family, lambda: registry.unpin(family))

    def roll_back(self, family: str) -> None:
        self._change(family, lambda: registry.rollback(family))

    def _change(self, family: str, change: Callable[[], object]) -> None:
        self.policies.require_registry()
        view = self.policies.view
        known = {version.family for version in view.versions.values()} | view.pins
        if not family or (family not in known and family not in self.traffic.families()):
            raise _unknown(family)
        change()
        self.policies.refresh()
