"""The objects that a run's surveys found: their tracks, their score, and whether the model fits."""

import math
from typing import TYPE_CHECKING, Any

import msgspec

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.audit.parts import SummaryPart
from nodes.survey.model import SurveyModel

if TYPE_CHECKING:
    from coordinator.objects.scoring import Scorer
    from coordinator.objects.tracking import Tracker


class TrackedObject(msgspec.Struct, frozen=True):
    x: float
    y: float
    # The root of the expected squared distance to the true position.
    uncertainty: float
    track: int


class SurveySummary(msgspec.Struct, frozen=True, kw_only=True):
    """`amplitude` (in units of z) and `alpha` are means of those fitted, over the epochs with an object."""

    messages: int
    objects: int
    tracks: int
    amplitude: float | None
    alpha: float | None
    # The mean of each epoch's misfit, in standard deviations.
    misfit: float
    # The fields of `ObjectScore`, where the truth is known.
    score: dict[str, Any] | None


class Objects(SummaryPart):
    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._tracker: Tracker | None = None
        self._scorer: Scorer | None = None
        self._doubt: str | None = None
        self._latest: list[TrackedObject] | None = None
        self._epochs = self._occupied = self._messages = self._objects = 0
        self._amplitudes = self._alphas = self._misfits = 0.0

    def add(self, audit: EpochAudit) -> None:
        fit, epoch, context = audit.fit, audit.evidence.epoch, self.header.context
        self._latest = None
        if fit is None or audit.model is None:
            return
        tracks = (self._tracker or self._begin(audit.model)).add(epoch, fit.objects)
        # To a millionth, or finer if the range itself is small in the user's unit.
        digits = 6 + max(-math.floor(math.log10(audit.model.d0)), 0)
        self._latest = [
            TrackedObject(
                round(each.x, digits), round(each.y, digits), round(each.uncertainty, digits), track
            )
            for each, track in zip(fit.objects, tracks, strict=True)
        ]
        if self._scorer and context.objects and epoch <= len(context.objects):
            self._scorer.add(fit.objects, context.objects[epoch - 1])
        elif self._scorer and context.truth and epoch <= len(context.truth):
            self._scorer.add_labelled(fit.objects, context.truth[epoch - 1])
        self._epochs += 1
        self._messages += audit.survey_messages
        self._objects += len(fit.objects)
        self._misfits += fit.misfit
        if fit.objects:
            self._occupied += 1
            self._amplitudes += fit.amplitude
            self._alphas += fit.alpha or 0.0

    def epoch_fields(self, audit: EpochAudit) -> dict[str, Any]:
        if not audit.settings.cancel:
            return {}
        return {"objects": self._latest or [], "survey_messages": audit.survey_messages}

    def fields(self) -> dict[str, Any]:
        if self._tracker is None:
            return {}
        from nodes.survey.fit import model_is_wrong

        misfit, occupied = self._misfits / self._epochs, max(self._occupied, 1)
        survey = SurveySummary(
            messages=self._messages,
            objects=self._objects,
            tracks=self._tracker.tracks,
            amplitude=self._amplitudes / occupied or None,
            alpha=self._alphas / occupied or None,
            misfit=misfit,
            score=msgspec.structs.asdict(self._scorer.result()) if self._scorer else None,
        )
        warning = (
            f"the survey's residuals are too large for the model (misfit {misfit:.1f}), so the FDR may be "
            "above γ: check the positions, the calibration, and theta, alpha and d0 in [model]. "
            "Objects too faint or too crowded to be told apart have the same effect"
        )
        warnings = [self._doubt, warning if model_is_wrong(misfit, self._epochs) else None]
        return {"survey": survey, "warnings": list(filter(None, warnings))}

    def resume(self, fields: dict[str, Any]) -> None:
        if survey := fields["survey"]:
            self._messages, self._objects = survey.messages, survey.objects

    def _begin(self, model: SurveyModel) -> "Tracker":
        # These bring SciPy, which an observer needs for nothing else.
        from coordinator.objects.models import doubt_about_scale
        from coordinator.objects.scoring import Scorer
        from coordinator.objects.tracking import Tracker

        context = self.header.context
        self._tracker, self._doubt = Tracker(model), doubt_about_scale(model)
        if context.objects is not None or context.truth is not None:
            self._scorer = Scorer(model, context.d0)
        return self._tracker
