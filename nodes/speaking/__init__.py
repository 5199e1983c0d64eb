"""The speaking rules. docs/methods.md says why each holds.

To add one, subclass `SpeakingRule` or `MonotoneRule` and list it here. Then restate it for the audit, in
coordinator/audit/rules.py.
"""

from functools import lru_cache

from nodes.own_code import OwnCode
from nodes.speaking.monotone import Exact, FirstCrossing, Horizon
from nodes.speaking.own import Own
from nodes.speaking.paper import Paper
from nodes.speaking.rivals import Bonferroni, Censored, Everyone, Uncorrected
from nodes.speaking.rule import RuleSettings, SpeakingRule

DISTRIBUTED: dict[str, type[SpeakingRule]] = {
    "horizon": Horizon,
    "exact": Exact,
    "first-crossing": FirstCrossing,
    "paper": Paper,
}
RULES = DISTRIBUTED | {
    "everyone": Everyone,
    "censored": Censored,
    "bonferroni": Bonferroni,
    "uncorrected": Uncorrected,
}
# The settings that have a meaning under some rules only.
RULE_OPTIONS = sorted({option for rule in RULES.values() for option in rule.options})


@lru_cache(maxsize=16)
def rule_of(settings: RuleSettings, code: OwnCode | None = None) -> SpeakingRule:
    """The rule that the settings name. If that is a user's own, only its `code` can say who speaks."""
    return Own(settings, code) if settings.rule_id else RULES[settings.rule](settings)


def default_rule(settings: RuleSettings, concave: bool) -> str:
    """The thriftiest rule that equals BH, given whether the p-values are independent and concave."""
    if settings.adaptive:
        return "first-crossing"
    return "horizon" if concave and settings.dependence != "any" and not settings.memory else "exact"
