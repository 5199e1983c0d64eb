"""Each sensor's state, from the judged epochs alone."""

from decimal import Decimal

from coordinator import record
from coordinator.audit import Auditor
from coordinator.audit.health import BLIND_AFTER_EPOCHS, Health
from nodes.settings import Settings


def follow(sensors=None, **histories):
    """A letter for each epoch: r read, . no reading, c calibrating, l learning, s stuck, x none.

    With h, it reads all but its humidity.
    """
    settings = Settings(sensors=sensors or len(histories))
    auditor = Auditor(record.Run(2, 1, settings, None, True, record.Context()))
    auditor.feed(record.Roster(0, list(histories)))
    health, said = Health(), []
    for epoch, letters in enumerate(zip(*histories.values(), strict=True), 1):
        lines = [record.Open(epoch, 0.0), record.Close(epoch, 0.0, 0, "settled")]
        for name, letter in zip(histories, letters, strict=True):
            p = Decimal("0.9") if letter in "rsh" else None
            condition = {"c": "calibrating", "l": "learning", "s": "stuck", "h": "blind: humidity"}.get(
                letter, ""
            )
            if letter != "x":
                lines.append(record.Report(epoch, name, p, False, False, 0, condition=condition))
        for line in [*lines, record.Cutoff(epoch)]:
            for audit in auditor.feed(line):
                said += [(epoch, change.state, change.sensors) for change in health.add(audit)]
    return health, said


def test_a_sensor_without_readings_is_named_once_and_again_when_it_recovers():
    health, said = follow(a="r" + "." * 30 + "r", b="r" * 32)
    assert said == [(1 + BLIND_AFTER_EPOCHS, "blind", ["a"]), (32, "ok", ["a"])]
    assert (health.unwell(), health.epochs_in) == ({}, {"blind": {"a": 31 - BLIND_AFTER_EPOCHS}})


def test_a_slow_device_is_soon_known_as_slow_and_is_blind_once_it_stops():
    _, said = follow(a=("." * 19 + "r") * 10 + "." * 60)
    assert [(epoch, state) for epoch, state, _ in said if epoch > 40] == [(260, "blind")]


def test_one_long_outage_does_not_excuse_the_next():
    _, said = follow(a="r" + "." * 200 + "r" + "." * BLIND_AFTER_EPOCHS)
    assert [state for _, state, _ in said] == ["blind", "ok", "blind"]


def test_a_long_calibration_is_not_blindness_and_its_end_gets_the_usual_patience():
    _, said = follow(a="c" * 50 + "..r")
    assert said == [(1, "calibrating", ["a"]), (51, "ok", ["a"])]


def test_learning_is_not_blindness_either():
    health, said = follow(a="l" * 50, b="l" * 49 + "r")
    assert said == [(1, "learning", ["a", "b"]), (50, "ok", ["b"])]
    assert health.warnings() == ["sensor a is learning what is normal, and cannot detect yet"]


def test_a_quantity_that_has_died_is_named_unless_another_sensor_has_lost_all():
    assert follow(a="rh")[0].warnings() == ["sensor a is blind, with no readings of humidity"]
    assert follow(a="h" * 10, b="." * 10)[0].warnings()[0].endswith("are blind, with no readings")


def test_places_that_nobody_took_are_counted():
    health = follow(5, a="s", b="x", c="r", d="r")[0]
    assert (health.unwell(), health.vacant) == ({"stuck": ["a"], "absent": ["b"]}, 1)
