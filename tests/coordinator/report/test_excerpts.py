from coordinator.alarms.alarm import Alarm, Course
from coordinator.report.excerpts import charts
from nodes.episode import Episode
from nodes.scoring.why import Why


def line_of(view, readings, until):
    episode = Episode("leak", 10, 10, "began", Why.of("leak", view, 1, 1, 0), (0, 0), readings)
    span = {"start": 10, "end": 10, "start_time": None, "end_time": None, "first_epoch": 10, "last_epoch": 10}
    counts = {"number": 1, "duration_s": None, "epochs": 1, "peak": 1, "sensors": ["a"], "ongoing": not until}
    alarm = Alarm(**span, **counts, courses=[Course(sensor="a", episode=episode, until=until)])
    return charts(alarm, 1.0)[0].line


def test_a_switch_stands_between_its_readings_and_after_the_last():
    assert line_of("on", [(10, 1.0)], None) == "M0 8H100"
    assert line_of("off", [(5, 0.0), (10, 1.0), (20, 0.0)], 25) == "M0 92H25V8H75V92H100"


def test_a_measurement_is_joined_by_lines():
    assert line_of("high", [(5, 0.0), (10, 1.0), (15, 0.0)], 15) == "M0 92h0L50 8L100 92"
