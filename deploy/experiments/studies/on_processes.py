"""A study's own draws, made into runs for the real network, and what the network must then do."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtr

from coordinator.audit import Summary
from coordinator.plan import Plan
from coordinator.workload import Workload
from deploy.experiments.kernel import Decision, Draws, speak
from deploy.experiments.studies.montecarlo import Study, batch_rng, batch_sizes
from deploy.experiments.studies.surveys import SurveyedDraws
from nodes.replay import PValueShare, pack_integers
from nodes.settings import Settings
from nodes.source import as_decimal
from nodes.statistics.distributions import Array

# A study's first runs, one an epoch.
EPOCHS = 5
# The summary rounds an object's position and uncertainty to this.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Replay:
    settings: Settings
    # As the sensors read them, which is before any survey.
    p_values: Array
    expected: Decision
    surveys: SurveyedDraws | None = None

    @classmethod
    def of(cls, settings: Settings, draws: Draws, epochs: int = EPOCHS) -> "Replay":
        """The first few runs of these draws."""
        if isinstance(draws, SurveyedDraws):
            return cls(settings, ndtr(-draws.z[:epochs]), speak(settings, draws), draws)
        return cls(settings, draws.p_values[:epochs], speak(settings, draws))

    @property
    def rule(self) -> str:
        if self.settings.cancel:
            return "cancel"
        if self.settings.adaptive:
            return "adaptive"
        return "paper-crossing" if self.settings.stop == "crossing" else self.settings.rule

    def plan(self) -> Plan:
        epochs = range(1, len(self.p_values) + 1)

        def share(place: int) -> PValueShare:
            decimals = (str(as_decimal(p)) for p in self.p_values[:, place])
            return PValueShare(pack_integers(epochs), " ".join(decimals))

        roster = [str(place + 1) for place in range(self.settings.sensors)]
        workload = Workload(roster=roster, epochs=epochs, share=share, concave=True)
        # A check must not depend on timing, and `paper` need not sit out a silence in every round.
        settings = replace(self.settings, pace="lockstep")
        return Plan(workload=workload, settings=settings, survey=self.surveys.model if self.surveys else None)

    def disagreements(self, summary: Summary) -> list[str]:
        """A rule that stops short of BH is no disagreement, so long as the study says that it does."""
        if summary.verdict in ("violation", "inconclusive") or len(summary.epochs) != len(self.p_values):
            return [
                f"the audit's verdict is {summary.verdict}, on {len(summary.epochs)} epochs",
                *summary.causes,
            ]
        found = []
        for run, epoch in enumerate(summary.epochs):
            detected = {str(place + 1) for place in np.flatnonzero(self.expected.detected[run])}
            if differing := detected.symmetric_difference(epoch.detected):
                found.append(f"epoch {epoch.epoch}: {len(differing)} of the sensors decided otherwise")
            if epoch.messages != self.expected.messages[run]:
                found.append(
                    f"epoch {epoch.epoch}: {epoch.messages} messages, not {self.expected.messages[run]}"
                )
            if self.surveys is None:
                continue
            if epoch.survey_messages != (wanted := self.surveys.survey_messages[run]):
                found.append(f"epoch {epoch.epoch}: {epoch.survey_messages} survey messages, not {wanted}")
            theirs = [(each.x, each.y, each.uncertainty) for each in epoch.objects or ()]
            ours = [(each.x, each.y, each.uncertainty) for each in self.surveys.objects[run]]
            if len(theirs) != len(ours) or not np.allclose(theirs, ours, rtol=0, atol=_ROUNDING):
                found.append(f"epoch {epoch.epoch}: the sensors found other objects")
        return found


def replays(study: Study, *, runs: int, seed: int) -> list[Replay]:
    """One for each rule that the study uses at its first point."""
    by_rule: dict[str, Replay] = {}

    def speak_and_keep(settings: Settings, draws: Draws) -> Decision:
        replay = Replay.of(settings, draws)
        by_rule.setdefault(replay.rule, replay)
        return replay.expected

    next(study(batch_rng(study, seed, 0), batch_sizes(runs)[0], speak_and_keep))
    return list(by_rule.values())
