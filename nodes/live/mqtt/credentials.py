"""What it takes to be let in by a broker: a password, and certificates."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from nodes.errors import InputError, OptionError
from nodes.live.mqtt.topics import Broker
from nodes.live.options import PASSWORD_VARIABLE, SensorOptions

_MOST_PASSWORD_BYTES = 65_535
_UNICODE = "utf-8", "utf-8-sig", "utf-16"


@dataclass(frozen=True)
class Credentials:
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def load_credentials(broker: Broker, options: SensorOptions, password_file: str | None = None) -> Credentials:
    """A password goes only to a URL that names a user. Raises InputError."""
    password = _password(password_file or options.mqtt_password_file) if broker.user else None
    return Credentials(password, _tls(options) if broker.tls else None)


def _password(path: str | None) -> str | None:
    if path is None:
        return os.environ.get(PASSWORD_VARIABLE) or None
    try:
        lines = secret_lines(Path(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read the password: {error.strerror}") from None
    except UnicodeError:
        lines = []
    if len(lines) != 1:
        raise InputError(f"{path}: a password file holds one line of text, the password")
    return lines[0]


def secret_lines(path: Path) -> list[str]:
    """The lines of a file that are not blank. Raises OSError or UnicodeError."""
    import chardet  # It is slow to load, and most sensors read no secret.

    with path.open("rb") as file:
        data = file.read(_MOST_PASSWORD_BYTES)
    # A secret is too short and too random for a code page to be guessed from it.
    text = data.decode(
        chardet.detect(data, include_encodings=_UNICODE, no_match_encoding=None)["encoding"] or "utf-8"
    )
    return [line for line in text.splitlines() if line.strip()]


def _tls(options: SensorOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.mqtt_ca)
    except OSError as error:
        raise OptionError("{mqtt_ca} {}: {}", options.mqtt_ca, _why(error, "a certificate")) from None
    # Python 3.13 also demands extensions that the certificates of mosquitto's manual lack. Without that
    # demand, the signatures, the dates and the host's name are checked as on earlier Pythons.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if options.mqtt_cert:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(options.mqtt_cert, password="")
        except OSError as error:
            why = _why(error, "a certificate and its unencrypted key")
            raise OptionError("{mqtt_cert} {}: {}", options.mqtt_cert, why) from None
    return context


def _why(error: OSError, wanted: str) -> str | None:
    return f"this is not {wanted} in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
