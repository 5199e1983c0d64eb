"""Settings, numbers and times as the page words them."""

from nodes.settings import Settings
from nodes.speaking import rule_of

# The page gives these lines of their own.
_SHOWN_APART = (
    "gamma",
    "rule",
    "quorum",
    "distrust",
    "memory",
    "tolerance",
    "cancel",
    "downlink",
    "pace",
    "repair",
    "reports",
)
# The rules that test each sensor alone, and are judged against that and not against BH.
RIVALS = {"bonferroni": "Bonferroni", "uncorrected": "uncorrected"}
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def procedure_of(settings: Settings | None) -> str:
    if settings and settings.rule in RIVALS:
        return RIVALS[settings.rule]
    if settings and settings.adaptive:
        return "Gavrilov–Benjamini–Sarkar"
    return "Benjamini–Yekutieli" if settings and settings.dependence == "any" else "Benjamini–Hochberg"


def features(settings: Settings) -> list[str]:
    """A word or two for each option that changes what a run is, for a heading."""
    named = {
        "memory": settings.memory,
        f"quorum {settings.quorum:,}": settings.quorum > 1,
        f"distrust {settings.distrust:,}": settings.distrust > 0,
        "cancelling": settings.cancel,
        f"downlink {settings.downlink}": settings.downlink != "all",
    }
    return [name for name, is_on in named.items() if is_on]


def other_settings(settings: Settings) -> list[str]:
    """Those that the rule reads, and any other that is not at its default."""
    names = dict.fromkeys((*rule_of(settings).options, *settings.changed()))
    return [
        f"{name.replace('_', ' ')} {_value(getattr(settings, name))}"
        for name in names
        if name not in (*_SHOWN_APART, "rule_id") and getattr(settings, name) is not None
    ]


def number(value: float) -> str:
    """Two significant digits at least, so that a rare event does not read as none."""
    return f"{value:.2g}" if 0 < value < 1 else f"{value:,.1f}".removesuffix(".0")


def duration(seconds: float) -> str:
    unit, size = next(each for each in _UNITS if seconds >= 2 * each[1] or each[0] == "s")
    return f"{number(seconds / size)} {unit}"


def clock(iso_time: str) -> str:
    """As in 2024-03-01 12:05:15 UTC. The script puts the reader's own time in its place."""
    return f"{iso_time[:19].replace('T', ' ')} UTC"


def _value(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)
