"""Safety switches and --limit."""

import math
from decimal import Decimal

import msgspec
import pytest

from nodes.errors import InputError
from nodes.live.assembly import restore
from nodes.live.reading import Reading
from nodes.live.statistic import Learnt, Method, Statistic
from nodes.scoring.limits import Limit, Limits, is_safety_switch
from tests.support import ROOT


def epoch(statistic, *readings):
    """As a live sensor plays one."""
    for values in readings:
        statistic.limits.see(values)
    return statistic.limits.end_epoch(statistic.p_value(Reading(values=readings[-1] if readings else {}), 0))


def learner(*limits, switch=None):
    statistic = Statistic("cellar", Method(learn="28", limits=list(limits)))
    if switch:
        statistic.limits.add_switch(switch)
    statistic.begin(3600)
    return statistic


@pytest.mark.parametrize(
    "name",
    [
        "water_leak",
        "smoke",
        "Gas",
        "carbon_monoxide",
        "CO",
        "waterLeak",
        "binary_sensor.valve_pit_moisture",
        "flood",
        "leak_kitchen",
        "binary_sensor.boiler_room_water_sensor",
        "zigbee/hall/smoke_alarm_2/state",
    ],
)
def test_these_are_safety_switches(name):
    assert is_safety_switch(name)


@pytest.mark.parametrize(
    "name",
    [
        "contact",
        "occupancy",
        "smoke_detector_battery_low",
        "fire_door",
        "floodlight",
        "co2",
        "gas_valve",
        "binary_sensor.gas_boiler_running",
        "flood_light",
        "automation.tell_of_a_leak",
        "smoke_detector_occupancy",
    ],
)
def test_these_are_not(name):
    assert not is_safety_switch(name)


def test_a_switch_detects_from_its_first_reading_for_as_long_as_it_is_on():
    statistic = learner(switch="smoke")
    assert {epoch(statistic, {"smoke": 1.0, "temp": 20.0 + n % 3}) for n in range(200)} == {0}
    assert {epoch(statistic) for _ in range(100)} == {0}
    assert (statistic.limits.why().view, statistic.modalities) == ("on", ["temp"])
    assert epoch(statistic, {"smoke": 0.0}) == 1


def test_a_switch_that_is_off_may_be_silent_for_a_day_and_no_longer():
    statistic = learner(switch="smoke")
    assert epoch(statistic, {"smoke": 0.0}) == 1 and statistic.is_ready
    assert [epoch(statistic) for _ in range(26)] == [1] * 25 + [None]


@pytest.mark.parametrize(("name", "pulse", "rest"), [("smoke", 1, 0), ("temp", 90, 20), ("temp", -5, 20)])
def test_a_pulse_between_two_epochs_counts_once(name, pulse, rest):
    statistic = learner("temp>60", "temp<0", switch="smoke")
    assert epoch(statistic, {name: pulse}, {name: rest}) == 0
    quantity = statistic.quantities()[name]
    assert (quantity.value, quantity.why.value, quantity.p) == (rest, pulse, 0)
    assert epoch(statistic, {name: rest}) == 1


def test_a_limit_never_becomes_normal_and_its_quantity_is_still_scored():
    statistic = learner("Humidity>80")
    assert {epoch(statistic, {"humidity": 85.0 + n % 2}) for n in range(200)} == {0}
    assert 0 < epoch(statistic, {"humidity": 20.0}) < 1e-4


@pytest.mark.parametrize(
    ("limit", "holds"),
    [
        ("t>5", False),
        ("t >= 5", True),
        ("t<5.5", True),
        ("t<=-1e1", False),
        ("a/t>4", True),
        ("b/t>4", False),
    ],
)
def test_a_limit_holds_as_it_is_written(limit, holds):
    limits = Limits("a", [limit])
    limits.see({"t": 5.0, "u": math.nan})
    assert (limits.end_epoch(Decimal("0.5")) == 0) == holds
    assert bool(limits.unmatched) == limit.startswith("b/")


@pytest.mark.parametrize("name", ["temperature", "freezer/temperature", "freezer/DS18B20.Temperature"])
def test_a_limit_may_name_a_nested_field_by_its_last_part(name):
    limits = Limits("freezer", [f"{name}>-10"])
    limits.see({"DS18B20.Temperature": -4.0})
    assert limits.end_epoch(Decimal("0.5")) == 0


@pytest.mark.parametrize("text", ["humidity", "humidity=80", ">80", "t>hot", "t>nan", "1<t<5", "t>80%"])
def test_a_limit_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError, match="such as 'humidity>80'"):
        Limit.parse(text)


def test_a_switch_outlasts_a_restart_but_not_its_device():
    before, after = learner(switch="smoke"), learner()
    epoch(before, {"smoke": 1.0})
    after.resume(msgspec.json.decode(msgspec.json.encode(before.learnt()), type=Learnt))
    assert epoch(after) == 0
    after.limits.forget()
    assert epoch(after) is None


@pytest.mark.parametrize("epoch_s", [3600, 600])
def test_the_stored_state_of_format_3_keeps_its_switch_and_its_routine(epoch_s):
    # It was learnt hour by hour, in a room at 20 ± 3 that is heated by 15 once a week.
    statistic = Statistic("cellar", Method(learn="28d"))
    restore(ROOT / "tests" / "stored" / "sensor-state-3.json", "cellar", statistic)
    statistic.begin(epoch_s)
    assert statistic.p_value(Reading(values={"temp": 36.0}), 1, step=99) == 1
    assert statistic.limits.end_epoch(None) == 0
    assert statistic.quantities()["temp"].usual == pytest.approx((17, 20, 23), abs=0.5)
    assert statistic.p_value(Reading(values={"temp": 99.0}), 2) < 1e-3


def test_the_stored_state_of_format_2_goes_on_at_another_period():
    statistic = Statistic("kitchen", Method(learn="28d"))
    restore(ROOT / "tests" / "stored" / "sensor-state-2.json", "kitchen", statistic)
    statistic.begin(3600)
    assert statistic.p_value(Reading(values={"power": 90.5}), 1) < 0.01
