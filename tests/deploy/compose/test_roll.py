from deploy.compose.messages import PATIENCE_S, Here, Signal, Start
from deploy.compose.roll import Roll
from deploy.launch.crew import BUS, Exit, Part

RUN = 9
A, B = Part("sensor", "a"), Part("sensor", "b")
START = Start("sensor a", b"job")


def hear(roll, token, address="10.0.0.1", role="sensor", now=0.0, run=RUN, **news):
    return roll.hear(Here(token=token, run=run, **news), role, address, b"route", now)


def working_sensor():
    roll = Roll(RUN, 0.0)
    seat = hear(roll, b"1")
    assert roll.assign([A], 0.0)
    roll.order(seat, START)
    return roll, seat


def test_one_container_cannot_take_two_jobs():
    roll = Roll(RUN, 0.0)
    hear(roll, b"1")
    hear(roll, b"2")
    assert not roll.assign([A, B], 0.0)
    assert not roll.cast
    hear(roll, b"3", "10.0.0.2")
    assert roll.assign([A, B], 0.0)
    assert roll.cast[A].address != roll.cast[B].address


def test_a_sensors_key_gets_no_other_roles_job():
    roll = Roll(RUN, 0.0)
    hear(roll, b"1")
    assert not roll.assign([BUS], 0.0)
    bus = hear(roll, b"2", "10.0.0.2", "bus")
    assert roll.assign([BUS], 0.0)
    assert roll.hear(Here(token=b"2", run=RUN), "sensor", "10.0.0.1", b"other", 0.0) is None
    assert bus.route == b"route"


def test_a_job_is_not_handed_to_a_later_container():
    roll, seat = working_sensor()
    seat.connected = False
    later = hear(roll, b"2")
    assert roll.cast[A] is seat
    assert roll.orders_for(later).orders == []


def test_an_order_is_repeated_until_obeyed_and_no_longer():
    roll, seat = working_sensor()
    roll.order(seat, Signal(9))
    hear(roll, b"1", run=RUN + 1, obeyed=2)
    hear(roll, b"1", obeyed=3)
    assert roll.orders_for(seat).orders == [START, Signal(9)]
    hear(roll, b"1", obeyed=1)
    assert (roll.orders_for(seat).first, roll.orders_for(seat).orders) == (1, [Signal(9)])


def test_an_exit_is_reported_once_and_not_after_a_restart():
    roll, seat = working_sensor()
    for _ in range(2):
        hear(roll, b"1", obeyed=1, exit_code=-9)
    assert roll.exits == [Exit(A, -9)]
    roll.order(seat, START)
    hear(roll, b"1", obeyed=1, exit_code=-9)
    assert roll.exits == []


def test_a_silent_container_is_written_off_but_has_not_just_died():
    roll, _ = working_sensor()
    roll.write_off_the_lost(PATIENCE_S - 1)
    assert roll.exits == []
    roll.write_off_the_lost(PATIENCE_S)
    assert roll.exits == [Exit(A, -9)]
    assert roll.just_died(PATIENCE_S) == []


def test_only_a_recent_death_explains_a_stop():
    roll, seat = working_sensor()
    seat.connected = False
    assert roll.just_died(1.0) == [A]
    assert roll.just_died(600.0) == []
