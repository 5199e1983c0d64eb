"""What every part of a run agrees on. The bus hands it to each sensor that joins."""

import math
from decimal import Decimal
from typing import Annotated, Literal

import msgspec

from nodes.errors import OptionError, as_field
from nodes.options import Option
from nodes.speaking import RULE_OPTIONS, RULES, rule_of
from nodes.survey.model import STAGES, SurveyModel

Stop = Literal["silent", "crossing"]
Pace = Literal["quiet", "lockstep"]
DownlinkName = Literal["all", "speakers"]
Dependence = Literal["independent", "any"]

MAX_SENSORS = 10_000_000
DEFAULT_DELTA = 1e-6
# This bound keeps exact arithmetic on γ and ε cheap.
_MAX_EXPONENT = 100
_MAX_TOLERANCE = 1_000_000
# The settings and rules of the first release. Never add to this.
_IN_EVERY_RELEASE = frozenset(
    "gamma rule preset stop cap delta adaptive epsilon dependence pace repair reports "  # noqa: SIM905
    "horizon exact first-crossing paper".split()
)


class Settings(msgspec.Struct, frozen=True, kw_only=True, cache_hash=True):
    """What every sensor must agree on. The bus sends it in the welcome."""

    sensors: Annotated[int, msgspec.Meta(ge=1, le=MAX_SENSORS)]
    gamma: Annotated[Decimal, Option("The bound on the false discovery rate.", "G", subject="Detection")] = (
        Decimal("0.1")
    )
    rule: Annotated[
        str,
        Option(
            f"When a sensor speaks: {', '.join(RULES)}, or your own as FILE.py:CLASS.",
            "RULE",
            default="horizon in a synthetic field, or else exact",
            subject="Messages",
        ),
    ] = "horizon"
    preset: Annotated[int, Option("For paper and first-crossing: no stop before K.", "K")] = 1
    stop: Annotated[Stop, Option("For paper: what ends the rounds.")] = "silent"
    cap: Annotated[int | None, Option("For paper: end with the round that passes C messages.", "C")] = None
    delta: Annotated[float, Option("For horizon: the chance of falling short of BH.", "D")] = DEFAULT_DELTA
    adaptive: Annotated[bool, Option("Learn how many sensors are near an object.", subject="Detection")] = (
        False
    )
    epsilon: Annotated[Decimal, Option("Run at γ/(1+E), for a null that is off by E.", "E")] = Decimal(0)
    dependence: Annotated[Dependence, Option("With any: Benjamini–Yekutieli.")] = "independent"
    memory: Annotated[bool, Option("Let each sensor gather evidence over epochs.")] = False
    tolerance: Annotated[float, Option("For --memory: how far the null may drift.", "T")] = 2.0
    quorum: Annotated[int, Option("Nobody detects unless K or more do.", "K")] = 1
    distrust: Annotated[int, Option("Withstand up to F sensors that lie.", "F")] = 0
    cancel: Annotated[bool, Option("Find the objects first, and subtract their interference.")] = False
    downlink: Annotated[
        DownlinkName, Option("With --period: who must listen to the announcements.", subject="Messages")
    ] = "all"
    pace: Annotated[Pace, Option("Close on silence, or on acknowledgements.")] = "quiet"
    repair: Annotated[bool, Option("Repeat announcements and repair gaps.")] = True
    reports: Annotated[bool, Option("Report to the observer after each epoch.")] = True
    # For a user's own rule, the identity of its code.
    rule_id: str = ""

    @property
    def stages(self) -> int:
        """How many rounds of an epoch are the stages of a survey. The rule's follow them."""
        return STAGES if self.cancel else 0

    def changed(self) -> list[str]:
        """The settings that are not at their default."""
        return [name for name, default in _DEFAULTS.items() if getattr(self, name) != default]

    def needs(self) -> list[str]:
        """What a member must be able to do in this run, beyond what every release can."""
        needs = self.changed() if self.rule_id else [*self.changed(), self.rule]
        return [name for name in needs if name not in _IN_EVERY_RELEASE]

    def check(self) -> None:
        """Raise InputError for a value or a combination that has no meaning."""
        if self.rule not in RULES and not self.rule_id:
            raise OptionError(
                "{rule} must be one of {} or FILE.py:CLASS, not {!r}", ", ".join(RULES), self.rule
            )
        if not 1 <= self.sensors <= MAX_SENSORS:
            raise OptionError("{sensors} must be between 1 and {:,}, not {}", MAX_SENSORS, self.sensors)
        if not (_is_plain(self.gamma) and 0 < self.gamma < 1):
            raise OptionError("{gamma} must be above 0 and below 1, not {}", self.gamma)
        if not (_is_plain(self.epsilon) and self.epsilon >= 0):
            raise OptionError("{epsilon} must be 0 or more, not {}", self.epsilon)
        if not (math.isfinite(self.delta) and 1e-100 <= self.delta < 1):
            raise OptionError("{delta} must be at least 1e-100 and below 1, not {}", self.delta)
        if not 1 <= self.preset <= MAX_SENSORS:
            raise OptionError("{preset} must be between 1 and {:,}, not {}", MAX_SENSORS, self.preset)
        if self.cap is not None and not 0 <= self.cap <= MAX_SENSORS:
            raise OptionError("{cap} must be between 0 and {:,}, not {}", MAX_SENSORS, self.cap)
        if not 0 <= self.tolerance <= _MAX_TOLERANCE:
            raise OptionError(
                "{tolerance} must be between 0 and {:,}, not {:g}", _MAX_TOLERANCE, self.tolerance
            )
        if not 1 <= self.quorum <= self.sensors:
            raise OptionError(
                "{quorum} must be between 1 and the number of sensors, {:,}, not {}",
                self.sensors,
                self.quorum,
            )
        if not 0 <= self.distrust < self.sensors:
            raise OptionError("{distrust} must be from 0 to {:,}, not {}", self.sensors - 1, self.distrust)
        self._check_combination()
        if self.distrust and (other := "adaptive" if self.adaptive else "cancel" if self.cancel else None):
            raise OptionError("{distrust} cannot go with " + as_field(other) + ", for which it has no proof")

    def check_survey(self, model: SurveyModel | None) -> None:
        """Raise InputError unless a run that cancels has a sound model, of its own size."""
        if self.cancel:
            if model is None or model.sensors != self.sensors:
                raise OptionError(
                    "{cancel} needs a model with a position for each of the {} sensors", self.sensors
                )
            model.check()

    def _check_combination(self) -> None:
        rule = rule_of(self)
        for name in self.changed():
            if name in RULE_OPTIONS and name not in rule.options:
                owners = " or ".join(owner for owner, other in RULES.items() if name in other.options)
                raise OptionError(as_field(name) + " goes with {rule} {}, not {}", owners, self.rule)
        rule.check()
        if "tolerance" in self.changed() and not self.memory:
            raise OptionError("{tolerance} goes with {memory}")
        for name in self.changed():
            if name in ("quorum", "distrust", "cancel", "downlink") and not rule.monotone:
                raise OptionError(
                    as_field(name) + " goes with the monotone rules, and {} is not one", self.rule
                )
        if self.cancel and self.memory:
            raise OptionError(
                "{cancel} cannot go with {memory}: a survey message stands for its sensor's statistic, so "
                "that cannot hold evidence which only the sensor knows"
            )
        if self.downlink == "speakers" and self.cancel:
            raise OptionError(
                "{downlink} speakers cannot go with {cancel}, in which all must hear the survey"
            )
        if self.downlink == "speakers" and self.pace == "lockstep":
            raise OptionError(
                "{downlink} speakers cannot go with {pace} lockstep, in which all must hear each tick"
            )
        if self.adaptive and self.dependence == "any":
            raise OptionError("{adaptive} needs independent sensors, so it cannot go with {dependence} any")


_DEFAULTS = {field.name: field.default for field in msgspec.structs.fields(Settings) if not field.required}
# A new setting or rule gets into every hello by being declared.
SETTING_ABILITIES = [name for name in (*_DEFAULTS, *RULES) if name not in _IN_EVERY_RELEASE]


def _is_plain(number: Decimal) -> bool:
    return number.is_finite() and abs(number.adjusted()) <= _MAX_EXPONENT
