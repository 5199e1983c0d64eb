"""Plans from bare p-values, and a BH that shares nothing with the product."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.faults import parse_fault
from coordinator.plan import Plan
from coordinator.simulation import simulated_events
from coordinator.workload import Workload
from nodes.settings import Settings

BH_1995 = [
    *("0.0001", "0.0004", "0.0019", "0.0095", "0.0201", "0.0278", "0.0298", "0.0344"),
    *("0.0459", "0.3240", "0.4262", "0.5719", "0.6528", "0.7590", "1.000"),
]
RULES = ("horizon", "exact", "first-crossing", "paper")


def plain_bh(p_values, gamma):
    """The names, "1" to "m", that BH rejects. None is p = 1."""
    exact = [Fraction(1 if p is None else p) for p in p_values]
    m = len(exact)
    for rank in range(m, 0, -1):
        line = rank * Fraction(gamma) / m
        if sum(p <= line for p in exact) >= rank:
            return [str(index + 1) for index, p in enumerate(exact) if p <= line]
    return []


@dataclass
class Column:
    """One sensor's p-values, as both share and source."""

    p_values: list

    def open(self):
        return self

    def p_value(self, epoch):
        p = self.p_values[epoch - 1]
        return None if p is None else Decimal(p)


def plan_of(epochs, gamma="0.05", faults=(), seed=1, timing=None, survey=None, **settings):
    """`epochs` holds a row of p-values for each epoch."""
    roster, labels = [str(place + 1) for place in range(len(epochs[0]))], range(1, len(epochs) + 1)
    workload = Workload(
        roster=roster,
        epochs=labels,
        share=lambda place: Column([row[place] for row in epochs]),
    )
    return Plan(
        workload=workload,
        settings=Settings(sensors=len(roster), gamma=Decimal(gamma), **{"rule": "exact", **settings}),
        seed=seed,
        timing=timing or Timing(),
        survey=survey,
        faults=[parse_fault(spec, roster, labels, seed) for spec in faults],
    )


def played(epochs, **options):
    return audit_events(simulated_events(plan_of(epochs, **options)))
