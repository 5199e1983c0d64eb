"""What sensor systems call things: the names of columns, and the codes for no reading. Data only.

A name is written as `headings.key` leaves it: in lower case, without spaces, punctuation or a unit.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _tiers(*tiers: str) -> list[frozenset[str]]:
    return list(map(_names, tiers))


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

QUANTITIES = _names("temp temperature humid humidity hum rh pressure light lux voltage co2 sound noise value")

# Housekeeping, by what it tells of. Where a table holds nothing else, the first kind in it is measured.
RADIO, POWER, HEALTH, POSITION = "the radio link", "the battery", "the device's health", "a position"
SETTING, COUNTER, CLOCK, FLAG = "a setting", "a counter", "a second clock", "a label or a flag"
IDENTITY, ENVELOPE = "an identifier", "the message's envelope"

# Each is housekeeping as a whole name, or as the last part of a dotted one.
HOUSEKEEPING_NAMES = {
    RADIO: _names(
        "link sf dr datarate bandwidth bw codingrate channel chan hops hopcount hoplimit hopsaway etx wifi "
        "rss rx tx esp"
    ),
    POWER: _names("vdd vsupply supplyvoltage vsys vin vbus soc"),
    HEALTH: _names(
        "devicetemperature devicetemp internaltemperature chiptemp chiptemperature cputemp cputemperature "
        "mcutemp boardtemp paneltemp ptemp ptempc ptempcavg ptempavg loadavg sleep freemem freememory"
    ),
    POSITION: _names("lat latitude lon lng long longitude elevation elev altitude alt hdop satellites sats"),
    SETTING: _names("interval version ver fw protocol fport port qos retain retained mode tempunit"),
    COUNTER: _names(
        "seq sequence counter cnt record recordno recordnumber recno recnbr entry entryid row rowid rowno "
        "no nr idx line scan packet packets frame millis micros ticks runtime elapsed retries reboots"
    ),
    CLOCK: _names("start stop end timezone tz utcoffset"),
    FLAG: _names(
        "status quality valid error errors err errorcode fault faulty failure outlier event class target "
        "alarm alert mic test button normalattack"
    ),
    IDENTITY: _names("mac ip ssid bssid uuid guid uid serial sn addr address table"),
}
# Each is housekeeping as a word of a name, or as several words in a row: `wifi_rssi`, `Link Quality`.
HOUSEKEEPING_WORDS = {
    RADIO: _names(
        "rssi snr lsnr lqi linkquality rsrp rsrq sinr csq signalstrength signalquality signallevel "
        "wifisignal txpower spreadingfactor airtime packetloss channelutilization airutiltx"
    ),
    POWER: _names("battery batt bat batv vbat vbatt battv battvolt vcc batterie akku"),
    HEALTH: _names("heap freeheap watchdog"),
    SETTING: _names("firmware sensitivity timeout calibration precision swversion hwversion"),
    COUNTER: _names(
        "uptime fcnt seqno seqnum sequenceno sequencenumber packetcount packetcounter packetno pktcount "
        "packetssent msgcount messagecount messagecounter framecount framecounter bootcount rebootcount "
        "restartcount resetcount txcount rxcount errorcount outagecount mqttcount linkcount"
    ),
    CLOCK: _names("lastseen lastupdated lastchanged lastreported timestamp"),
    FLAG: _names("anomaly anomalous changepoint attack flag flags qc qa qflag label crc checksum"),
    IDENTITY: _names("id eui deveui devaddr serialno serialnumber"),
}
# Beside one of these, a housekeeping word tells where it was measured: `battery_room_temp`.
MEASURED = _names("temp temperature humid humidity hum rh pressure co2 lux room")
# Housekeeping only in company: `voltage` beside `battery` is the battery's, and elsewhere the mains'.
HOUSEKEEPING_BESIDE = [
    (POWER, _names("voltage volt volts"), _names("battery batterylevel batteryok batterylow batterypercent")),
    (RADIO, _names("freq freq1 freq2 frequency"), _names("snr sf spreadingfactor mod")),
    (RADIO, _names("noise"), _names("mod freq freq1")),
]
# In a nested message, all that lies under one of these is about its delivery.
ENVELOPES = _names(
    "rxmetadata rxinfo txinfo settings gateways gatewayids networkids versionids applicationids "
    "correlationids locations hotspots update wifi radio diagnostics"
)
# Where a message has one of these, nothing outside it is a measurement.
PAYLOADS = _names("decodedpayload payloadfields objectjson object decoded")

# Cells that hold nothing, in lower case.
BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n", "-", "--", "–", "—", "."}
)
# What loggers and home automation write where a reading failed.
NO_READING_WORDS = frozenset(
    {"no data", "n.a.", "n/d", "not available", "#nv"}
    | _names("unavailable unknown undefined undef missing nodata nil mm m nd --- ---- --.- ? * ** *** ****")
    | _names("err error fail failed invalid offline timeout ovf")
)
# Numbers that stand for no reading, from those that are hardly ever real to those that often are.
SURE_CODES = frozenset(
    {-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -6999, -7999, -8888}
    | {9999, 9999.9, 9999.99, 99999, 99999.9, 999999, -32768, -32767, 32767, 65535, -3276.8, 3276.7, 6553.5}
    | {-327.68, 327.67, 655.35, -2147483648, 2147483647, 4294967295, 9.96921e36, 9.9e37, -9.9e37, 9.91e37}
)
LIKELY_CODES = frozenset({-127, -196.6, 999, 999.9, 999.99, -99, -99.9, -99.99, -888.88, -888.9})
DOUBTFUL_CODES = frozenset({99, 99.9, 99.99, 85, 255})
# A hygrometer does stop at 99 or 99.9.
PERCENTAGES = _names("humid humidity hum rh moisture percent pct feuchte luftfeuchtigkeit")
# The states of a switch, which are scored where --modalities names it.
SWITCHES = {"true": 1.0, "on": 1.0, "open": 1.0, "false": 0.0, "off": 0.0, "closed": 0.0}
