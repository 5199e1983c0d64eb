"""The names that people give their columns."""

import re
import unicodedata

from deploy.inputs.spec import DataSpec
from deploy.inputs.vocabulary import (
    EPOCH,
    LABEL,
    MEASURANDS,
    MORE_EPOCHS,
    MORE_SENSORS,
    P_VALUE,
    QUANTITIES,
    SENSOR,
    X,
    Y,
)

# The name of a modality that the file leaves unnamed.
UNNAMED = "value"

CLOCKS = EPOCH[0] | EPOCH[1] | EPOCH[2]
EPOCHS = frozenset[str]().union(*EPOCH)

_KNOWN = frozenset[str]().union(
    *SENSOR, *EPOCH, *P_VALUE, *LABEL, X[0], Y[0], QUANTITIES, MORE_SENSORS[0], *MORE_EPOCHS
)
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_INDEX = re.compile(r"|unnamed: ?\d+|\.\.\.1|#|index|row\.?names")


def fold(heading: str) -> str:
    """A heading less its case, spacing and punctuation: `Mote-ID` and `mote_id` are one name."""
    folded = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", heading).casefold()))
    return folded or heading.strip()


def key(heading: str) -> str:
    """The same, and less a unit in brackets, as in `Time (s)`."""
    return fold(_UNIT.sub("", heading) or heading)


def without_unit(heading: str) -> str:
    return (_UNIT.sub("", heading) or heading).strip()


def names_a_quantity(heading: str) -> bool:
    return key(heading) in MEASURANDS or not MEASURANDS.isdisjoint(words(heading))


def words(heading: str) -> list[str]:
    """A heading's words and numbers, in lower case and less its unit: `BattV_Min` is batt, v and min."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _UNIT.sub("", heading) or heading)
    return re.findall(r"co2|[^\W\d_]+|\d+", spaced.casefold())


def is_index(heading: str) -> bool:
    """Whether R or pandas would give this heading to the row numbers."""
    return bool(_INDEX.fullmatch(heading.strip().lower()))


def known_keys(spec: DataSpec) -> frozenset[str]:
    """The headings by which a header row is recognised."""
    named = [
        *(spec.sensor_column or "").split(","),
        *(spec.epoch_column or "").split(","),
        spec.sensor_column,
        spec.epoch_column,
        spec.variable_column,
        spec.p_column,
        spec.label_column,
        *(spec.modalities or []),
    ]
    return _KNOWN | {key(name) for name in named if name and name != "none"}
