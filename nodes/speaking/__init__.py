"""The speaking rules. docs/methods.md says why each holds.

To add one, subclass `SpeakingRule` or `MonotoneRule` and list it here. Then restate it for the audit, in
coordinator/audit/rules.py.
"""

from functools import lru_cache

from nodes.speaking.monotone import Exact, FirstCrossing, Horizon
from nodes.speaking.paper import Paper
from nodes.speaking.rule import RuleSettings, SpeakingRule

RULES: dict[str, type[SpeakingRule]] = {
    "horizon": Horizon,
    "exact": Exact,
    "first-crossing": FirstCrossing,
    "paper": Paper,
}
# The settings that have a meaning under some rules only.
RULE_OPTIONS = sorted({option for rule in RULES.values() for option in rule.options})


@lru_cache(maxsize=16)
def rule_of(settings: RuleSettings) -> SpeakingRule:
    """The rule that the settings name. An unknown name is a KeyError, and never another rule."""
    return RULES[settings.rule](settings)


def default_rule(settings: RuleSettings, concave: bool) -> str:
    """The thriftiest rule that equals BH, given whether the p-values are independent and concave."""
    if settings.adaptive:
        return "first-crossing"
    return "horizon" if concave and settings.dependence != "any" and not settings.memory else "exact"
