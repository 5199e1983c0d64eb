from decimal import Decimal

from coordinator.audit.backlog import Backlog
from coordinator.record import Report
from nodes.episode import Episode
from nodes.scoring.learning import Progress
from nodes.scoring.why import Why


def test_packed_reports_come_back_as_they_were():
    why = Why.of("temp", "high", 1, 60.0, 20.0)
    episode = Episode("temp", 3, 4, "further", why, (None, 21.5), [(3, 59.0), (4, 60.0)])
    reports = [
        Report(4, "a", None, False, False, 0, condition="blind"),
        Report(4, "b", Decimal("1.50E-300"), True, True, 2, numbers=[7, 9], why=why, episodes=(episode,)),
        Report(4, "c", Decimal("0.5"), False, False, 2, progress=Progress(50, 10), decided_us=1 << 40),
    ]
    backlog = Backlog()
    for report in reports:
        backlog.add(report)
    assert backlog.unpack() == {report.sensor: report for report in reports}
    assert str(backlog.unpack()["b"].p) == "1.50E-300"
