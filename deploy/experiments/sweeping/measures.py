"""What is measured of a run. Each is a column of runs.csv and sweep.csv, and can be plotted."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

from coordinator.audit import Summary

Sample = dict[str, float | None]


class Measure(NamedTuple):
    # The label of a plot's axis.
    title: str
    # None for one that the summary cannot tell.
    of: Callable[[Summary], float | None] | None
    is_share: bool = False


def _frames_an_epoch(summary: Summary) -> float | None:
    once_or_aside = ("join", "report", "observer")
    frames = sum(volume.frames for kind, volume in summary.traffic.items() if kind not in once_or_aside)
    return None if summary.batched else frames / len(summary.epochs)


def _share_of(verdict: str) -> Measure:
    title = f"epochs judged {verdict}"
    return Measure(title, lambda s: statistics.fmean(e.verdict == verdict for e in s.epochs), is_share=True)


# Scripts may rely on the order of the columns, so a new measure goes last.
MEASURES = {
    "equal_to_bh": Measure("epochs equal to BH", None, is_share=True),
    "fdr": Measure("false discovery rate", lambda s: s.score.fdr if s.score else None),
    "power": Measure("power", lambda s: s.score.power if s.score else None, is_share=True),
    "messages": Measure("messages an epoch", lambda s: s.messages / len(s.epochs)),
    "frames": Measure("frames an epoch", _frames_an_epoch),
    "settle_s": Measure("time to the last message (s)", lambda s: s.timing.settle_s),
    "detect_mean_s": Measure("mean time to detect (s)", lambda s: s.timing.detect_mean_s),
    "detect_p95_s": Measure("time to detect, 95th pct. (s)", lambda s: s.timing.detect_p95_s),
    "heard": Measure("messages heard an epoch", lambda s: (s.messages - s.totals.unheard) / len(s.epochs)),
    "detect_last_s": Measure("time to the last detection (s)", lambda s: s.timing.detect_last_s),
    "charge_uc": Measure(
        "charge a sensor an epoch (µC)", lambda s: s.energy.hushnet.mean_uc if s.energy else None
    ),
    **{verdict: _share_of(verdict) for verdict in ("match", "degraded", "inconclusive", "violation")},
    "transmissions": Measure(
        "transmissions an epoch", lambda s: s.channel.transmissions / len(s.epochs) if s.channel else None
    ),
    "airtime_s": Measure(
        "airtime an epoch (s)", lambda s: s.channel.airtime_s / len(s.epochs) if s.channel else None
    ),
    "lifetime_days": Measure(
        "first battery's life (days)", lambda s: s.energy.lifetime_days if s.energy else None
    ),
}
# What a run needs in order to have a measure, for those that it may lack.
NEEDS = {
    **dict.fromkeys(("fdr", "power"), "the truth"),
    **dict.fromkeys(("frames", "charge_uc"), "one epoch at a time"),
    **dict.fromkeys(("settle_s", "detect_mean_s", "detect_p95_s", "detect_last_s"), "a detection to time"),
    **dict.fromkeys(("transmissions", "airtime_s"), "a shared channel"),
    "lifetime_days": "a period",
}
# Only the state machines give these.
TIMED = NEEDS.keys() - {"fdr", "power"}
# Unless the user picks others, the terminal and the plot show these.
SHOWN = ("equal_to_bh", "fdr", "power", "messages", "frames", "detect_mean_s")


def sample(summary: Summary) -> Sample:
    return {name: measure.of(summary) for name, measure in MEASURES.items() if measure.of and summary.epochs}
