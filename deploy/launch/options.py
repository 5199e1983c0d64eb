"""Every option of `run` and `simulate`. Python's keywords and Compose's variables follow from this list."""

from coordinator.bus.config import Timing
from coordinator.monitor import MonitorOptions
from coordinator.plan import LiveOptions
from deploy.commands.flags import Declared, declared
from deploy.inputs import DataSpec
from nodes.options import Option
from nodes.settings import Settings


def _of_the_plan(key: str, kind: object, help_text: str) -> Declared:
    return Declared(key, key, kind, Option(help_text), None)


RUN_OPTIONS = [
    _of_the_plan("sensors", int, "Sensors in a synthetic field."),
    _of_the_plan("objects", int, "Objects in a synthetic field."),
    _of_the_plan("epochs", int, "Epochs to play."),
    _of_the_plan("seed", int, "Seeds the field, the dither and the faults."),
    _of_the_plan("faults", list[str], "Faults to inject, such as loss=0.2 or crash=3,4@2."),
    *declared(DataSpec, Settings, Timing, LiveOptions, MonitorOptions),
]
# A scenario's tables that have no flags. Python takes each as a mapping.
SCENARIO_TABLES = {
    "model": "What sensors assume of the objects' signals, with cancel.",
    "radio": "The radio for which the audit estimates the charge.",
}


def takes_duration(option: Declared) -> bool:
    """Whether its value is text such as 50ms."""
    return option.is_duration or option.option.metavar in ("TIME", "30s")
