"""What sensor systems call things, and the shapes that vendors give their data. Data only.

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
# Tried after those, and only for a column whose cells fit the role.
MORE_SENSORS = _tiers(
    "entityid entity friendlyname statisticid devid hardwareserial thingname clientid loggerid "
    "stationsid siteno sitenum sitenumber sitecode stationcode feedid",
    "deveui deviceeui eui mac macaddress ieeeaddr serial serialnumber topic item itemname tagname metadataid",
    "dev series tabletitle "
    "room location locationid locationname site siteid place zone area host hostname instance logger tag "
    "source unitid asset machine meter meterid buoy stn raum ort standort gerät fühler messstelle capteur "
    "pièce salle lieu dispositivo sala sensore stanza ruimte anturi huone rum",
)
CLOCKS, EPOCHS = EPOCH[0] | EPOCH[1] | EPOCH[2], frozenset[str]().union(*EPOCH)
SENSOR_NAMES = frozenset[str]().union(*SENSOR, *MORE_SENSORS[:2])
# With the sensor's own column, one of these may be needed to tell two sensors apart.
HARDWARE = _names("model type subtype brand")
SCOPES = _names("building floor house network group line plant farm field plot rack measurement")
# These change from one message of a device to the next, so only equal times show that they part sensors.
OFTEN_VARYING = _names("type subtype source host hostname instance tag topic line network field measurement")
PORTS = _names("channel chan ch port address addr index depth height position")
MORE_EPOCHS = _tiers(
    "measuredat observedat recordedat sampledat readingtime eventtime phenomenontime",
    "lastchanged lastupdated lastupdatedts lastchangedts",
    "createdat created receivedat publishedat insertedat xvalue",
)
# A table with such a clock has a row only where a value changed.
CHANGE_CLOCKS = MORE_EPOCHS[1] | _names("changedat changetime")
TIME_WORDS = _names(
    "time timestamp datetime date ts tst t at unix epoch utc clock elapsed millis seconds zeit uhrzeit "
    "zeitstempel datum heure horodatage fecha hora aika tid tijd"
)
DATE_NAMES = _names("date datum day fecha data yyyymmdd")
TIME_OF_DAY_NAMES = _names("time timeofday timeutc zeit uhrzeit heure hora aika tid tijd hhmm hhmmss")
ZONE_NAMES = _names("tz tzcd timezone zone utcoffset gmtoffset offset zeitzone")
# The fields in which a live message says when it was measured, the surest first.
MESSAGE_TIMES = ("lastseen", "measuredat", "timestamp", "time", "datetime", "ts", "receivedat", "epoch")
ELAPSED = _names("time elapsed zeit seconds")
TIME_PARTS = {
    "year": _names("year yyyy yy yr jahr"),
    "month": _names("month mm mo mon monat"),
    "day": _names("day dd dy tag"),
    "day of the year": _names("doy dayofyear jday julianday"),
    "hour": _names("hour hh hr hours stunde hhmm hourminute"),
    "minute": _names("minute min mm mn mi minutes"),
    "second": _names("second sec ss seconds sekunde"),
}
# In a tidy table, one column says what was measured, and another holds the value.
VARIABLE = _tiers(
    "variable variablename var field fieldname metric metricname measurename parameter parametername param "
    "quantity observedproperty modality messgrösse",
    "measure measurement property attribute key type sensortype readingtype measurementtype datatype kind "
    "element channel name unit units grösse",
)
# Where one of these names the sensor beside a column of values, each name is one series of any kind.
ENTITY = _names("entityid entity statisticid topic item itemname")
VALUE = _names(
    "value val values state reading result measurement measurevalue payload mean wert messwert valeur valor"
)
# The truth, if it holds nothing but 0 and 1 and no column is called label.
MORE_LABELS = _names(
    "anomaly isanomaly anomalous attflag normalattack attack isattack outlier isoutlier isevent"
)
# Whether someone was there: beside measurements it is the truth, and alone it is what is measured.
OCCUPANCY = _names("occupancy occupied isoccupied occupancycount roomoccupancycount occupants presence")
UNIT_NAMES = _names(
    "unit units unitofmeasurement unitofmeasure unitsofmeasure uom einheit tempunit pressureunit"
)
P_VALUE = _tiers("p pvalue pvalues pval pvals rawp praw", "prob probability")
NOT_P_VALUES = {
    "z-scores": _names("z zscore zscores zvalue zstat"),
    "correlations": _names("r rho corr cor correlation"),
    "test statistics": _names("tstat tvalue stat statistic chi2"),
    "adjusted p-values": _names("q qvalue qval padj padjusted adjp adjpval fdr"),
}
LABEL = _tiers("label labels truth groundtruth")
X = _tiers("x xpos posx", "easting east lon lng long longitude")
Y = _tiers("y ypos posy", "northing north lat latitude")

QUANTITIES = _names("temp temperature humid humidity hum rh pressure light lux voltage co2 sound noise value")
MEASURANDS = (QUANTITIES - {"value"}) | _names(
    "temperatur feuchte luftfeuchtigkeit druck press illuminance power current energy moisture pm pm1 pm10 "
    "pm25 dioxide voc tvoc no2 o3 wind windspeed rain dewpoint flow vibration motion occupancy tempc tempf"
)
# A name with one of these is a running total's, if its values hardly ever fall.
TOTALS = _names("total totals cumulative energy kwh wh mwh today yesterday odometer summation zählerstand")
METERED = TOTALS | _names("water gas meter consumption volume rain")
# Words in the name of an angle.
DIRECTIONS = _names("direction dir wdir wd winddir mwd heading bearing azimuth yaw windrichtung")
# Words that leave the name of a quantity the name of a quantity.
QUALIFIERS = _names("air soil water relative rel ambient c f k pct percent hpa ppm level avg mean")

# Housekeeping, by what it tells of. Where a table holds nothing else, the first kind in it is measured.
RADIO, POWER, HEALTH, POSITION = "the radio link", "the battery", "the device's health", "a position"
SETTING, COUNTER, CLOCK, FLAG = "a setting", "a counter", "a second clock", "a label or a flag"
IDENTITY, ENVELOPE = "an identifier", "the message's envelope"
TOTAL, PRESENCE = "a running total", "the truth, and no measurement"

# Each is housekeeping as a whole name, or as the last part of a dotted one.
HOUSEKEEPING_NAMES = {
    PRESENCE: OCCUPANCY,
    TOTAL: _names("aenergy retaenergy grandtotal"),
    RADIO: _names(
        "link sf dr datarate bandwidth bw codingrate channel chan hops hopcount hoplimit hopsaway etx wifi "
        "rss rx tx esp lq"
    ),
    POWER: _names("vdd vsupply supplyvoltage vsys vin vbus soc"),
    HEALTH: _names(
        "devicetemperature devicetemp internaltemperature chiptemp chiptemperature cputemp cputemperature "
        "mcutemp boardtemp paneltemp ptemp ptempc ptempcavg ptempavg loadavg sleep freemem freememory"
    ),
    POSITION: _names("lat latitude lon lng long longitude elevation elev altitude alt hdop satellites sats"),
    SETTING: _names(
        "interval arcint version ver fw protocol fport port qos retain retained mode tempunit dataformat"
    ),
    COUNTER: _names(
        "seq sequence counter cnt record recordno recordnumber recno recnbr entry entryid row rowid rowno "
        "idx line scan packet packets frame millis micros ticks runtime elapsed retries reboots"
    ),
    CLOCK: _names(
        "start stop end timezone tz utcoffset year month day hour minute weekday dayofweek doy xvalue ms"
    ),
    FLAG: _names(
        "status quality valid error errors err errorcode fault faulty failure outlier event class target "
        "alarm alert mic test button normalattack"
    ),
    IDENTITY: _names("mac ip ssid bssid uuid guid uid serial sn addr address table poc fips zip"),
}
# Each is housekeeping as a word of a name, or as several words in a row: `wifi_rssi`, `Link Quality`.
HOUSEKEEPING_WORDS = {
    RADIO: _names(
        "rssi snr lsnr lqi linkquality rsrp rsrq sinr csq signalstrength signalquality signallevel "
        "wifisignal txpower spreadingfactor airtime packetloss channelutilization airutiltx"
    ),
    POWER: _names("battery batt bat batv vbat vbatt battv battvolt vcc batterie akku devicepower"),
    HEALTH: _names("heap freeheap watchdog looptime psram cpufrequency"),
    POSITION: _names("latitude longitude lat lon lng easting northing"),
    SETTING: _names(
        "firmware sensitivity timeout calibration precision swversion hwversion "
        # A thermostat's valve follows its set-point.
        "setpoint setpointtemperature setpointtemp targettemperature targettemp desiredtemperature "
        "settemperature comforttemperature ecotemperature awaytemperature heatingdemand coolingdemand "
        "valveposition valveopening timerduration"
    ),
    COUNTER: _names(
        "uptime fcnt seqno seqnum sequenceno sequencenumber packetcount packetcounter packetno pktcount "
        "packetssent msgcount messagecount messagecounter framecount framecounter bootcount rebootcount "
        "restartcount resetcount txcount rxcount errorcount outagecount mqttcount linkcount "
        "obscount observationcount samplecount nobs timerstartedat"
    ),
    CLOCK: _names("lastseen lastupdated lastchanged lastreported timestamp"),
    # Tasmota's and Shelly's.
    TOTAL: _names("energytotal energytoday energyyesterday energyperiod aenergy"),
    FLAG: _names(
        "anomaly anomalous changepoint attack flag flags qc qa qflag label crc checksum percentcomplete "
        "pctcomplete completeness observationpercent datacapture"
    ),
    IDENTITY: _names("eui deveui devaddr serialno serialnumber networkaddress macaddress ipaddress"),
}
# A flag for one channel of several, as a data logger's `Alarm 101`.
CHANNEL_FLAG = r"(alarm|status|quality)\d+"
# The last word of an identifier's name.
IDENTIFYING = _names("id code cd attributes")
# Beside one of these, a housekeeping word tells where it was measured: `battery_room_temp`.
MEASURED = _names("temp temperature humid humidity hum rh pressure co2 lux room")
# Housekeeping only in company: `voltage` beside `battery` is the battery's, and elsewhere the mains'.
HOUSEKEEPING_BESIDE = [
    (POWER, _names("voltage volt volts"), _names("battery batterylevel batteryok batterylow batterypercent")),
    (RADIO, _names("freq freq1 freq2 frequency"), _names("snr sf spreadingfactor mod")),
    (RADIO, _names("noise"), _names("mod freq freq1")),
    (FLAG, _names("q"), _names("ack")),
    (IDENTITY, _names("location"), _names("lat")),
]
# In a nested message, all that lies under one of these is about its delivery.
ENVELOPES = _names(
    "rxmetadata rxinfo txinfo settings gateways gatewayids networkids versionids applicationids "
    "correlationids locations hotspots update wifi radio diagnostics sys mqtt cloud ble eth ws"
)
# Where a message has one of these, nothing outside it is a measurement.
PAYLOADS = _names("decodedpayload payloadfields objectjson object decoded")
# Levels of a topic that name neither a device nor a quantity, as in ESPHome's `hall/sensor/lux/state`.
TOPIC_KINDS, TOPIC_ENDINGS = _names("sensor binary_sensor"), _names("state value")
# Topics that carry no reading; the second kind only where the payload is not JSON.
BRIDGE_TOPICS = r"/bridge/|/(availability|set|get|config)$"
STATUS_TOPICS = r"/(status|LWT|debug|online|command|\$\w+)$"
# The line with which an instrument ends its settings, as LabVIEW's `***End_of_Header***`.
END_OF_SETTINGS = r"(?i)[\W_]+end[ _](of[ _])?header\W*|end of header\W*|\*END\*\W*|\[data\]\W*"
# InfluxDB puts these lines above each table.
ANNOTATIONS = _names("#group #datatype #default")
# Last headings under which a row need have no cell.
REMARKS = _names("comment comments") | {"serial number"}
# Binary payloads, by how they begin.
BINARY_PAYLOADS = {
    rb"\x08[\x80-\xff]{5}[\x01-\x7f]\x12": "Sparkplug B (Protocol Buffers)",
    rb"\x1f\x8b": "gzip",
    rb"[\xa1-\xbf][\x61-\x78]": "CBOR",
    rb"[\x81-\x8f][\xa1-\xbf]": "MessagePack",
}

# Cells that hold nothing, in lower case.
BLANKS = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n", "-", "--", "–", "—", "."}
)
# What loggers and home automation write where a reading failed.
NO_READING_WORDS = frozenset(
    {"no data", "n.a.", "n/d", "not available", "#nv"}
    | _names("unavailable unknown undefined undef missing nodata nil mm m nd --- ---- --.- ? * ** *** ****")
    | _names("err error fail failed invalid offline timeout ovf")
    # A plant historian's states.
    | _names("bad shutdown configure questionable uncertain overrange underrange")
    | {"bad input", "bad data", "bad value", "bad quality", "i/o timeout", "comm fail", "calc failed"}
    | {"pt created", "scan off", "intf shut", "not connect", "out of serv", "unit down", "no sample"}
    | {"over range", "under range", "arc off-line", "invalid data", "no result", "set to bad"}
)
# Numbers that stand for no reading, from those that are hardly ever real to those that often are.
SURE_CODES = frozenset(
    {-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -6999, -7999, -8888}
    | {9999, 9999.9, 9999.99, 99999, 99999.9, 999999, -32768, -32767, 32767, 65535, -3276.8, 3276.7, 6553.5}
    | {-327.68, 327.67, 655.35, -2147483648, 2147483647, 4294967295, 9.96921e36, 9.9e37, -9.9e37, 9.91e37}
)
LIKELY_CODES = frozenset({-127, -196.6, 999, 999.9, 999.99, -99, -99.9, -99.99, -888.88, -888.9})
DOUBTFUL_CODES = frozenset({99, 99.9, 99.99, 85, 255})
# Where one of its kin is no reading, neither is a doubtful code.
CODE_KIN = {85: (-127,), **dict.fromkeys((99, 99.9, 99.99), (999, 999.9, 999.99, 9999, 9999.9))}
# A hygrometer does stop at 99 or 99.9.
PERCENTAGES = _names("humid humidity hum rh moisture percent pct feuchte luftfeuchtigkeit")
# The states of a switch, which are scored if it is a safety switch or --modalities names it.
SWITCHES = dict.fromkeys(_names("true on open yes wet detected"), 1.0)
SWITCHES |= dict.fromkeys(_names("false off closed no dry clear"), 0.0)

# Units that may follow a number in a cell, or stand in a row under the header.
UNITS = _names(
    "°C °F °K ℃ ℉ ºC ºF C F K ° % %RH %rh RH% ‰ Pa hPa kPa MPa mbar mb bar psi inHg mmHg ppm ppb lx lux "
    "µg/m³ μg/m³ ug/m3 µg/m3 mg/m³ mg/m3 mg/L mg/l g/m³ m/s km/h mph kn kt kts m cm mm km in ft nmi "
    "dB dBA dBm "
    "L l mL m³ m3 L/s l/s L/min l/min m³/h m3/h m/s² W/m² W/m2 W/m^2 kg g s ms min h rpm pH NTU µS/cm uS/cm"
)
# Dashboards change the prefix with the size, as from 950 W to 1.2 kW, so these are brought to the base.
SCALED_UNITS = {
    prefix + base: (base, power)
    for base in ("W", "Wh", "V", "A", "VA", "var", "Hz", "J", "Ω")
    for prefix, power in {"": 0, "µ": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}.items()
}
UNITS |= SCALED_UNITS.keys()
# What else stands in such a row, in lower case.
UNIT_WORDS = frozenset({"deg c", "deg f", "yyyy-mm-dd", "hh:mm:ss", "yyyy-mm-dd hh:mm:ss"}) | _names(
    "unit units degc degf degt deg degrees celsius fahrenheit percent volts sec seconds yr mo dy hr mn "
    "ts rn avg smp tot max std string float double int integer long"
)
TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "seconds"),
    **dict.fromkeys(("ms", "millis", "milliseconds"), "milliseconds"),
    **dict.fromkeys(("us", "µs", "micros"), "microseconds"),
    "ns": "nanoseconds",
}
# Hours ahead of UTC. CST, IST and BST each name several zones, and are not here.
ZONES = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "CDT": -5, "AKDT": -8, "AKST": -9, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
# Beside the first name, the second is no longer in doubt.
ZONE_PAIRS = {"CDT": ("CST", "GMT-6"), "GMT": ("BST", "GMT+1")}
# A row at the foot of a table that sums up the others begins with one of these.
SUMMARIES = _names(
    "total totals grandtotal sum mean average avg min minimum max maximum median count std stdev stddev summe"
)
# People leave blank what is no event. A code, such as BATADAL's -999, says that nobody knows.
NO_LABEL, UNKNOWN_LABEL = -1, -2
LABELS = {
    **dict.fromkeys(_names("0 0.0 0,0 0.00 false f no n normal"), 0),
    **dict.fromkeys(_names("1 1.0 1,0 1.00 true t yes y attack anomaly"), 1),
    **{f"{code:g}{tail}": UNKNOWN_LABEL for code in SURE_CODES for tail in ("", ".0", ",0")},
}
