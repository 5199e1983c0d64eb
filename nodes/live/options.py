"""What a user can say about a sensor's source of readings and its sinks of decisions."""

from typing import Annotated

import msgspec

from nodes.errors import OptionError
from nodes.options import Option

PASSWORD_VARIABLE = "HUSHNET_MQTT_PASSWORD"
# How the keys of the options for --publish begin.
OF_SINKS = ("publish", "home_assistant", "discovery_prefix", "mqtt_")


class SensorOptions(msgspec.Struct, frozen=True, kw_only=True):
    """The options that `node` and `run` share."""

    # --hold, which is declared with the options of the data, as files have it too.
    hold_s: float | None = None
    max_age_s: Annotated[
        float,
        Option(
            "Drop messages stamped longer ago; 0 drops none.",
            default="5min",
            subject="A live network",
        ),
    ] = 300.0
    recalibrate: Annotated[bool, Option("Set the saved state aside, and calibrate afresh.")] = False
    publish: Annotated[
        str | None,
        Option("Send each decision to PREFIX/NAME at mqtt://HOST:PORT/PREFIX.", "URL", subject="Results"),
    ] = None
    home_assistant: Annotated[bool, Option("With --publish: send Home Assistant's discovery messages.")] = (
        False
    )
    discovery_prefix: Annotated[str, Option("Where Home Assistant looks for those.", "TOPIC")] = (
        "homeassistant"
    )
    mqtt_password_file: Annotated[
        str | None,
        Option(
            "The password for mqtt://USER@HOST.", "FILE", f"${PASSWORD_VARIABLE}", subject="The MQTT broker"
        ),
    ] = None
    publish_password_file: Annotated[
        str | None, Option("The password for --publish, if it is another.", "FILE")
    ] = None
    mqtt_ca: Annotated[
        str | None, Option("For mqtts://: the certificate authority to trust.", "FILE", "the system's")
    ] = None
    mqtt_cert: Annotated[
        str | None, Option("For mqtts://: a client certificate with its key, as PEM.", "FILE")
    ] = None

    def check(self) -> None:
        """Raise InputError for a value or a combination that has no meaning."""
        if self.home_assistant and not (self.publish or "").lower().startswith("mqtt"):
            raise OptionError("{home_assistant} goes with {publish} mqtt://HOST/PREFIX")
