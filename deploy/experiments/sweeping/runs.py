"""Playing a sweep's runs, on the kernel or on the state machines. This is what a worker does."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.audit.findings import EpochAudit
from coordinator.field import FieldWorkload
from coordinator.field.arrays import tables
from coordinator.plan import Plan
from deploy.experiments import kernel
from deploy.experiments.kernel import Draws, Mask
from deploy.experiments.sweeping.grid import Case
from deploy.experiments.sweeping.measures import Sample, sample
from deploy.launch.playing import play
from nodes import wire
from nodes.pipeline import measure
from nodes.scoring.memory import Memory
from nodes.settings import Settings


class Run(NamedTuple):
    verdict: str
    sample: Sample
    # Why the verdict is not `match`, if the audit has said.
    cause: str = ""


def on_the_kernel(cases: Sequence[Case], seed: int) -> list[Run]:
    """The cases differ only in their rules, so they share one set of draws."""
    plan, sums = cases[0].plan(seed), [Counter[str]() for _ in cases]
    for draws, truth in _statistics(plan, [case.settings for case in cases]):
        bh = kernel.centralized(_plain(plan.settings), draws)
        epochs = draws.first_epoch + np.arange(len(bh))
        labelled = ~np.isin(epochs, plan.workload.unlabelled_epochs)
        for case, total in zip(cases, sums, strict=True):
            detected, messages, _ = kernel.speak(case.settings, draws, case.own_rule)
            its_own = kernel.centralized(case.settings, draws)
            total.update(equal_to_bh=_equal(detected, bh), match=_equal(detected, its_own))
            total.update(messages=int(messages.sum()))
            if truth is not None:
                total.update(_against_truth(detected, truth, labelled))
    return [_averaged(total, len(plan.workload.epochs)) for total in sums]


def _equal(detected: Mask, reference: Mask) -> int:
    return int((detected == reference).all(axis=1).sum())


def _against_truth(detected: Mask, truth: Mask, labelled: Mask) -> dict[str, float]:
    found, near, true = (_count(table)[labelled] for table in (detected, truth, detected & truth))
    return {
        "labelled": len(found),
        "with_objects": int(np.count_nonzero(near)),
        "fdr": float(((found - true) / np.maximum(found, 1)).sum()),
        "power": float((true / np.maximum(near, 1)).sum()),
    }


def _count(table: Mask) -> NDArray[np.int32]:
    """By row. Packing the bits first makes it several times quicker."""
    return np.asarray(np.bitwise_count(np.packbits(table, axis=1)).sum(axis=1, dtype=np.int32))


def _averaged(total: Counter[str], epochs: int) -> Run:
    found: Sample = {name: total[name] / epochs for name in ("equal_to_bh", "messages", "match")}
    # On a perfect channel all is heard, and the only shortfall is a rule that stops before BH does.
    found |= {"heard": found["messages"], "degraded": (epochs - total["match"]) / epochs}
    found |= {"inconclusive": 0.0, "violation": 0.0}
    if total["labelled"]:
        found |= {
            "fdr": total["fdr"] / total["labelled"],
            "power": total["power"] / max(total["with_objects"], 1),
        }
    return Run("degraded" if found["degraded"] else "match", found)


def on_the_machines(cases: Sequence[Case], seed: int, simulated: bool = True) -> list[Run]:
    return [_played(case.plan(seed), simulated) for case in cases]


def _played(plan: Plan, simulated: bool) -> Run:
    """The audit's BH knows only the sensors that lived to report. Here BH is given all m."""
    places = {name: place for place, name in enumerate(plan.workload.roster)}
    detected = np.zeros((len(plan.workload.epochs), len(places)), bool)
    surveyed = np.full(detected.shape if plan.settings.cancel else 0, np.nan)

    def keep(audit: EpochAudit, _: object) -> None:
        row = audit.evidence.epoch - 1
        detected[row, [places[name] for name in audit.detected]] = True
        if plan.settings.cancel:
            for name, statistic in audit.statistics().items():
                surveyed[row, places[name]] = float(statistic)

    summary, equal = play(plan, simulated=simulated, on_epoch=keep), 0
    for draws, _ in _statistics(plan, [plan.settings]):
        rows = slice(draws.first_epoch - 1, draws.first_epoch - 1 + len(draws.p_values))
        if plan.settings.cancel:
            # What a survey makes of a p-value is known only from the run. A dead sensor keeps its p-value.
            draws = Draws(np.where(np.isnan(surveyed[rows]), draws.p_values, surveyed[rows]))
        bh = kernel.centralized(_plain(plan.settings), draws)
        bh[:, [places[name] for name in summary.liars]] = False
        equal += _equal(detected[rows], bh)
    found = sample(summary) | {"equal_to_bh": equal / len(detected)}
    return Run(summary.verdict, found, next(iter(summary.causes), ""))


def _plain(settings: Settings) -> Settings:
    return Settings(sensors=settings.sensors, gamma=settings.gamma)


def _statistics(plan: Plan, settings: Sequence[Settings]) -> Iterator[tuple[Draws, Mask | None]]:
    """What the sensors would give to BH, and the truth, for some epochs at a time."""
    workload, first = plan.workload, 1
    ceiling = max(map(kernel.highest_statistic, [*settings, _plain(plan.settings)]))
    if isinstance(workload, FieldWorkload) and workload.field and not plan.settings.memory:
        for statistics, near in tables(workload.field, ceiling):
            yield Draws(statistics, first_epoch=first), near
            first += len(statistics)
        return
    draws = _measured(plan, Decimal(ceiling))
    truth = np.zeros(draws.p_values.shape, bool)
    for row, places in zip(truth, workload.truth or (), strict=False):
        row[list(places)] = True
    yield draws, None if workload.truth is None else truth


def _measured(plan: Plan, ceiling: Decimal) -> Draws:
    """Each sensor's own source and memory are taken through the epochs."""
    epochs, settings = len(plan.workload.epochs), plan.settings
    welcome = wire.Welcome(wire.VERSION, 1, 1, 0, "", settings, 0, 1, plan.survey)
    statistics, written = np.full((epochs, settings.sensors), np.nan), {}
    for place in range(settings.sensors):
        source, memory = plan.workload.share(place).open(), Memory(gaps=plan.gaps)
        if begin := getattr(source, "begin", None):
            begin(settings, plan.timing.period_s)
        for row in range(epochs):
            tested = measure(source, memory, welcome, row + 1).tested
            if tested is not None and tested <= ceiling:
                statistics[row, place] = written[row * settings.sensors + place] = tested
    return Draws(statistics, written=written)
