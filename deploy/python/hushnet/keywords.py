# `make generate` writes this file from the declared options.
# fmt: off
"""The keywords of `run` and `simulate`, for type checkers and editors."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from hushnet.arguments import Duration, FilePath, Number, Table, Whole
from nodes.scoring.own import Score
from nodes.speaking.own import Rule


class Options(TypedDict, total=False):
    """Each is the command's flag, or the scenario's table, of that name. None means not given."""

    sensors: Whole | None
    """Sensors in a synthetic field."""
    objects: Whole | None
    """Objects in a synthetic field."""
    epochs: Whole | None
    """Epochs to play."""
    seed: Whole | None
    """Seeds the field, the dither and the faults."""
    set: Sequence[str] | str | None
    """Set a key of [field], [model] or [radio], as in field.alpha=3. Repeatable."""
    pvalues: Table | None
    """Replay p-values: columns sensor, p and, if several, epoch."""
    readings: Table | None
    """Readings to replay, or mqtt://HOST/TOPIC/+ for live ones."""
    learn: str | Whole | None
    """Learn what is normal over this time, or so many epochs."""
    calibration: Table | None
    """Readings taken when nothing was there."""
    calibrate: Whole | None
    """Calibrate on each sensor's first N readings."""
    examples: Table | None
    """Examples of what to detect, to learn the score from."""
    baseline: Whole | None
    """Remove drift: subtract the median of the last N."""
    score: str | type[Score] | None
    """How a calibration scores a reading: mahalanobis, extremes, likelihood-ratio, projection, or your own as FILE.py:CLASS."""
    direction: Sequence[Number] | str | None
    """For --score projection: how an event moves each modality."""
    modalities: Sequence[str] | str | None
    """The columns to score."""
    limit: Sequence[str] | str | None
    """Always detect while this holds, as in 'humidity>80'. Repeatable."""
    ignore: Sequence[str] | str | None
    """Leave out a device or a quantity. Repeatable."""
    hold: Duration | None
    """For devices that report on change: reuse a value this long. Files also take 'forever'."""
    positions: Table | None
    """Where the sensors are: columns sensor, x, y."""
    epoch_length: Duration | None
    """Bin timestamps into epochs of this length."""
    repeats: Literal["refuse", "first", "last", "mean"] | None
    """For two readings of a sensor in one epoch."""
    missing: Sequence[str] | str | None
    """More codes for no reading, or 'none' to guess none."""
    sensor_column: str | None
    """The columns that name the sensor, or 'none'."""
    epoch_column: str | None
    """The columns of epochs or times, or 'none'."""
    variable_column: str | None
    """In a tidy table, the column that names the modality, or 'none'."""
    p_column: str | None
    """The column of p-values."""
    label_column: str | None
    """The column with the truth as 0 or 1, or 'none'."""
    layout: Literal["long", "wide"] | None
    """A row for each reading, or a column for each sensor."""
    sheet: str | None
    """The workbook's sheet to read."""
    encoding: str | None
    """The code page of files that are not Unicode."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, where 1,234 could be either."""
    date_order: Literal["dmy", "mdy", "ymd"] | None
    """How to read a date such as 01/02/2024."""
    gamma: Number | None
    """The bound on the false discovery rate."""
    rule: str | type[Rule] | None
    """When a sensor speaks: horizon, exact, first-crossing, paper, everyone, censored, bonferroni, uncorrected, or your own as FILE.py:CLASS."""
    preset: Whole | None
    """For paper and first-crossing: no stop before K."""
    stop: Literal["silent", "crossing"] | None
    """For paper: what ends the rounds."""
    cap: Whole | None
    """For paper: end with the round that passes C messages."""
    delta: Number | None
    """For horizon: the chance of falling short of BH."""
    adaptive: bool | None
    """Learn how many sensors are near an object."""
    epsilon: Number | None
    """Run at γ/(1+E), for a null that is off by E."""
    dependence: Literal["independent", "any"] | None
    """With any: Benjamini–Yekutieli."""
    memory: bool | None
    """Let each sensor gather evidence over epochs."""
    tolerance: Number | None
    """For --memory: how far the null may drift."""
    quorum: Whole | None
    """Nobody detects unless K or more do."""
    distrust: Whole | None
    """Withstand up to F sensors that lie."""
    cancel: bool | None
    """Find the objects first, and subtract their interference."""
    downlink: Literal["all", "speakers"] | None
    """With --period: who must listen to the announcements."""
    pace: Literal["quiet", "lockstep"] | None
    """Close on silence, or on acknowledgements."""
    repair: bool | None
    """Repeat announcements and repair gaps."""
    reports: bool | None
    """Report to the observer after each epoch."""
    window: Duration | None
    """The least silence that closes an epoch."""
    deadline: Duration | None
    """The wait for a sensor that makes no progress."""
    join_wait: Duration | None
    """Start without the rest this long after the last newcomer."""
    period: Duration | None
    """Open an epoch this often, by the clock."""
    in_flight: Whole | None
    """Open N epochs together: quicker, but without their costs and delays."""
    expect_loss: Number | None
    """Size the window for this much frame loss."""
    channel: Literal["ideal", "shared"] | None
    """With shared, frames take airtime and queue for it."""
    range: Number | None
    """Only sensors within this distance hear each other."""
    links: Table | None
    """A table of from, to and delivery: each directed link's chance."""
    trace: bool | None
    """Keep the fate of every frame, in frames.csv."""
    faults: Sequence[str] | str | None
    """Inject a fault, such as loss=0.2, delay=50ms or crash=3,4@2. Repeatable."""
    max_age: Duration | None
    """Drop messages stamped longer ago; 0 drops none."""
    recalibrate: bool | None
    """Set the saved state aside, and calibrate afresh."""
    publish: str | None
    """Send each decision to PREFIX/NAME at mqtt://HOST:PORT/PREFIX."""
    home_assistant: bool | None
    """With --publish: send Home Assistant's discovery messages."""
    discovery_prefix: str | None
    """Where Home Assistant looks for those."""
    mqtt_password_file: FilePath | None
    """The password for mqtt://USER@HOST."""
    publish_password_file: FilePath | None
    """The password for --publish, if it is another."""
    mqtt_ca: FilePath | None
    """For mqtts://: the certificate authority to trust."""
    mqtt_cert: FilePath | None
    """For mqtts://: a client certificate with its key, as PEM."""
    names: Sequence[str] | str | None
    """The sensors of a live source."""
    find_for: Duration | None
    """A new device's wait, so that several join at once."""
    state_dir: FilePath | None
    """Keep what is learnt here, and go on from it."""
    keep_readings: bool | None
    """Keep each sensor's latest readings, for a replay."""
    rotate_mb: Number | None
    """A live run's record takes at most --keep times this on disk."""
    keep: Whole | None
    """See --rotate-mb. The oldest segments are deleted."""
    http: str | None
    """Serve a live page, /metrics and /healthz. A bare PORT is on loopback."""
    notify: Sequence[str] | str | None
    """Send alarms and faults to this Apprise URL, or to each in this file. Repeatable."""
    fault: Sequence[str] | str | None
    """Inject a fault, such as loss=0.2, delay=50ms or crash=3,4@2. Repeatable."""
    field: Mapping[str, object] | None
    """The keys of a synthetic field. A statistic may be a class that derives from Statistic."""
    model: Mapping[str, object] | None
    """What sensors assume of the objects' signals, with cancel."""
    radio: Mapping[str, object] | None
    """The radio for which the audit estimates the charge."""
    truth: Table | None
    """Beside an array of p-values or readings: which sensors are near an object, as epochs × sensors."""
