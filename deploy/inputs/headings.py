"""The names that people give their columns."""

import re
import unicodedata

from deploy.inputs.spec import DataSpec

# The name of a modality that the file leaves unnamed.
UNNAMED = "value"


def _tiers(*tiers: str) -> list[frozenset[str]]:
    return [frozenset(tier.split()) for tier in tiers]


# For each role, names from the surest down. A column is taken from the first tier that has one.
SENSOR = _tiers(
    "sensor sensorid sensorname sensorno sensornumber",
    "node nodeid nodename mote moteid device deviceid devicename station stationid",
    "id name gene geneid probe feature hypothesis",
)
EPOCH = _tiers(
    "epoch epochid epochno",
    "timestamp datetime time ts unixtime utc timeutc timestamputc",
    "date",
    "reading readingno readingid sample sampleno step round slot tick seq t",
)
P_VALUE = _tiers("p pvalue pvalues pval pvals rawp praw", "prob probability")
LABEL = _tiers("label labels truth groundtruth")
X = _tiers("x xpos posx", "easting east lon lng long longitude")
Y = _tiers("y ypos posy", "northing north lat latitude")

CLOCKS = EPOCH[0] | EPOCH[1] | EPOCH[2]
EPOCHS = frozenset[str]().union(*EPOCH)
QUANTITIES = frozenset[str]().union(
    *_tiers("temp temperature humid humidity hum rh pressure light lux voltage co2 sound noise value")
)

_KNOWN = frozenset[str]().union(*SENSOR, *EPOCH, *P_VALUE, *LABEL, X[0], Y[0], QUANTITIES)
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_INDEX = re.compile(r"|unnamed: ?\d+|\.\.\.1|#|index|row\.?names")


def fold(heading: str) -> str:
    """A heading less its case, spacing and punctuation: `Mote-ID` and `mote_id` are one name."""
    folded = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", heading).casefold()))
    return folded or heading.strip()


def key(heading: str) -> str:
    """The same, and less a unit in brackets, as in `Time (s)`."""
    return fold(_UNIT.sub("", heading) or heading)


def is_index(heading: str) -> bool:
    """Whether R or pandas would give this heading to the row numbers."""
    return bool(_INDEX.fullmatch(heading.strip().lower()))


def known_keys(spec: DataSpec) -> frozenset[str]:
    """The headings by which a header row is recognised."""
    named = [
        spec.sensor_column,
        spec.epoch_column,
        spec.p_column,
        spec.label_column,
        *(spec.modalities or []),
    ]
    return _KNOWN | {key(name) for name in named if name and name != "none"}
