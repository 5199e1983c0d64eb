"""What real systems export. The values are invented, and each test holds the right ones."""

import json
import random
import zipfile
from io import BytesIO

import pandas as pd
import pytest

from deploy.inputs.formats import memory
from tests.deploy.inputs.support import handed, load, load_p, load_readings, played, refusal, said, write
from tests.deploy.inputs.test_layouts import workbook

T = [f"2024-03-01 12:{minute:02}:00" for minute in range(60)]
ISO = [time.replace(" ", "T") for time in T]
TWO = {"hall": [[20.5, 40], [20.7, 42]], "attic": [[18.5, 50], [18.1, 51]]}
ONE = {name: [[row[0]] for row in rows] for name, rows in TWO.items()}


def lines(header, row, jitter=0):
    """TWO, with a line from the template `row` for each reading."""
    cells = [
        {"n": 2 * step + place + 1, "s": name, "t": T[step][:-2] + f"{place * jitter:02}", "u": u, "v": v}
        for step in range(2)
        for place, name in enumerate(TWO)
        for u, v in [TWO[name][step]]
    ]
    more = [{"iso": c["t"].replace(" ", "T"), "unix": 1709294400 + 60 * ((c["n"] - 1) // 2)} for c in cells]
    rows = [row % (own | extra) for own, extra in zip(cells, more, strict=True)]
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


def noisy(count, seed=0):
    generator = random.Random(seed)
    return [round(generator.gauss(20, 1), 2) for _ in range(count)]


def series(values, header="time,sensor,temp"):
    return header + "\n" + "".join(f"{step},a,{value}\n" for step, value in enumerate(values))


def folder(contents, **flags):
    for name, content in contents.items():
        write(f"in/{name}", content)
    return load(readings="in", calibration="in", **flags)


SAME_AS_TWO = {
    "Zigbee2MQTT": lines(
        "",
        '{"battery":9%(n)d,"voltage":30%(n)d0,"linkquality":1%(n)d,"temperature":%(u)s,"humidity":%(v)s,'
        '"power_outage_count":%(n)d,"update":{"state":"idle","installed_version":%(n)d},'
        '"last_seen":"%(iso)sZ","device":{"friendlyName":"%(s)s","networkAddress":7%(n)d,"model":"TH"}}',
    ),
    "Zigbee2MQTT, logged with its topic": lines(
        "time;topic;payload", '%(t)s;%(s)s;{"temperature":%(u)s,"humidity":%(v)s,"linkquality":%(n)d}'
    ),
    "Zigbee2MQTT's log": lines(
        f"[{T[0]}] info: \tz2m: Starting Zigbee2MQTT\n"
        f"[{T[0]}] info: \tz2m:mqtt: MQTT publish: topic 'z/bridge/health', payload '{{\"load\":1.5}}'",
        "[%(t)s] info: \tz2m:mqtt: MQTT publish: topic '%(s)s', "
        """payload '{"battery":%(n)d,"temperature":%(u)s,"humidity":%(v)s}'""",
    ),
    "mosquitto_sub": lines("", '%(iso)s+0100 %(s)s {"t_c": %(u)s, "rh": %(v)s, "Wifi": {"Signal": -%(n)d}}'),
    "a title and no header": lines("Export, by night\n", "%(t)s,%(s)s,%(u)s,%(v)s"),
    "tidy, with a total": lines("time,node,variable,value", "%(t)s,%(s)s,a,%(u)s\n%(t)s,%(s)s,b,%(v)s")
    + "Total,,,9\n",
    "The Things Network's storage": lines(
        "",
        '{"result":{"end_device_ids":{"device_id":"%(s)s","dev_eui":"70B3%(s)s"},"received_at":"%(iso)s.0Z",'
        '"uplink_message":{"f_cnt":%(n)d,"frm_payload":"AQ%(n)d=","decoded_payload":{"TempC_SHT":%(u)s,'
        '"Hum_SHT":%(v)s,"BatV":3.0%(n)d},"rx_metadata":[{"gateway_ids":{"gateway_id":"g%(n)d"},'
        '"timestamp":%(n)d99,"rssi":-8%(n)d,"location":{"latitude":52.%(n)d}}],'
        '"settings":{"frequency":"868%(n)d00000"},"consumed_airtime":"0.05%(n)ds"}}}',
    ),
    "ChirpStack": lines(
        "",
        '{"deduplicationId":"a-%(n)d","time":"%(iso)s+00:00","deviceInfo":{"tenantName":"x",'
        '"deviceName":"%(s)s","devEui":"01%(s)s"},"dr":%(n)d,"fCnt":%(n)d,"object":{"t":%(u)s,"h":%(v)s}}',
    ),
    "a list of named readings, in any order": lines(
        "", '{"ts":%(unix)d,"device":"%(s)s","data":[{"name":"a","value":%(u)s},{"name":"b","value":%(v)s}]}'
    ).replace(
        '{"name":"a","value":20.7},{"name":"b","value":42}',
        '{"name":"b","value":42},{"name":"a","value":20.7}',
    ),
    "a list for each device": json.dumps(
        {name: [{"ts": T[n], "u": u, "v": v} for n, (u, v) in enumerate(rows)] for name, rows in TWO.items()}
    ),
    "USGS": lines(
        "# x\nagency_cd\tsite_no\tdatetime\ta\tb\n5s\t15s\t20d\t14n\t14n", "USGS\t%(s)s\t%(t)s\t%(u)s\t%(v)s"
    ),
    "DWD": lines("STATIONS_ID;MESS_DATUM;TT;RF;eor", "%(s)s;%(t)s;%(u)s;%(v)s;eor")
    .replace("2024-03-01 12:", "2024030112")
    .replace(":00;", ";"),
    "a database's rows": lines("id,created_at,room,temp,humid", "%(n)d,%(t)s,%(s)s,%(u)s,%(v)s"),
    "a column in no known language": lines("aika,paikka,lampo,kosteus", "%(t)s,%(s)s,%(u)s,%(v)s"),
    "a testbed": lines(
        "ts,node_id,gateway_id,Seq No,temp,humid,RSSI (dBm),batt_mV,uptime_s,free_heap,is_anomaly",
        "%(unix)d,%(s)s,%(n)d,%(n)d,%(u)s,%(v)s,-6%(n)d,300%(n)d,%(n)d0,2%(n)d00,0",
    ),
    "a name and its id": lines("time,sensor_name,sensor_id,a,b", "%(t)s,%(s)s,%(s)s,%(u)s,%(v)s"),
    "InfluxDB 2": lines(
        "#group,false,false,true,true,false,false,true,true,true\n#default,_result,,,,,,,,\n"
        ",result,table,_start,_stop,_time,_value,_field,_measurement,room",
        "\n".join(
            f",,{table},{ISO[0]}Z,{ISO[9]}Z,%(iso)sZ,%({key})s,{field},climate,%(s)s"
            for table, (key, field) in enumerate([("u", "temp"), ("v", "hum"), ("n", "rssi")])
        ),
    ),
    "InfluxDB 2, a measurement for each quantity": lines(
        ",result,table,_time,_value,_field,_measurement,host",
        ",,0,%(iso)sZ,%(u)s,value,temperature,%(s)s\n,,1,%(iso)sZ,%(v)s,value,humidity,%(s)s",
    ),
    "InfluxDB 1": lines("name,time,location,temp,hum", "climate,%(unix)d000000000,%(s)s,%(u)s,%(v)s"),
    "line protocol": lines("", "climate,room=%(s)s temp=%(u)s,hum=%(v)di,rssi=-%(n)di %(unix)d000000000"),
    "tidy, with units": lines(
        "Zeit;Gerät;Messgröße;Wert;Einheit", "%(t)s;%(s)s;T1;%(u)s;°C\n%(t)s;%(s)s;F1;%(v)s;%%"
    ),
    "tidy, where the sensor is the quantity": lines(
        "time,device,sensor,value", "%(t)s,%(s)s,temperature,%(u)s\n%(t)s,%(s)s,humidity,%(v)s"
    ),
    "tidy, with a variable of text": lines(
        "time,node,metric,value", "%(t)s,%(s)s,a,%(u)s\n%(t)s,%(s)s,b,%(v)s\n%(t)s,%(s)s,door,shut"
    ),
    "tidy, with no times": lines("sensor,variable,value", "%(s)s,a,%(u)s\n%(s)s,b,%(v)s"),
    "tidy, by type": lines("time,node,type,reading", "%(t)s,%(s)s,a,%(u)s\n%(t)s,%(s)s,b,%(v)s"),
    "a topic for each quantity": lines(
        "time,topic,payload", "%(t)s,%(s)s/temp,%(u)s\n%(t)s,%(s)s/humidity,%(v)s\n%(t)s,%(s)s/rssi,-%(n)d"
    ),
    "a row for each modality": lines("time,node,a,b,rssi", "%(t)s,%(s)s,%(u)s,,-60\n%(t)s,%(s)s,,%(v)s,-61"),
    "units in cells": lines("time,node,a,b", "%(t)s,%(s)s,%(u)s°C,%(v)s %%"),
    "a row of units": lines("Logger 7\ntime,node,a,b\n,,°C,%RH", "%(t)s,%(s)s,%(u)s,%(v)s"),
    "a row of totals": lines("time,node,a,b", "%(t)s,%(s)s,%(u)s,%(v)s") + "Average,,19.45,45.75\n",
    "no header": lines("", "%(unix)d %(s)s %(u)s %(v)s"),
    "no header, date and time apart": lines("", "%(t)s\t%(s)s\t%(u)s\t%(v)s").replace(" ", "\t"),
    "wide, by sensor and quantity": "time,hall temp,hall RH,attic temp,attic RH,hall_rssi\n"
    f"{T[0]},20.5,40,18.5,50,-60\n{T[1]},20.7,42,18.1,51,-70\n",
}


@pytest.mark.parametrize("form", SAME_AS_TWO)
def test_each_export_gives_the_same_readings(form):
    workload = load_readings(SAME_AS_TWO[form])
    assert (handed(workload), len(workload.epochs)) == (TWO, 2)


# A: housekeeping


def test_housekeeping_is_listed_and_can_be_brought_back():
    content = "time,node,temp,rssi,battery\n1,a,20.5,-60,90\n"
    assert said(load_readings(content).notes, "'rssi' (the radio link); 'battery'", "--modalities")
    assert handed(load_readings(content, modalities=["temp", "rssi"])) == {"a": [[20.5, -60]]}


def test_housekeeping_is_measured_where_nothing_else_is():
    assert handed(load_readings("time,node,rssi,seq,temp\n1,a,-60,7,\n")) == {"a": [[-60]]}
    assert handed(load_readings("time,a_rssi,b_rssi\n1,-60,-70\n")) == {"a_rssi": [[-60]], "b_rssi": [[-70]]}


def test_a_measurement_may_be_called_error_or_be_in_the_battery_room():
    assert handed(load_readings("time,node,error,battery_room_temp\n1,a,0.25,20\n")) == {"a": [[0.25, 20]]}


def test_a_counter_is_known_by_rising_even_if_it_restarts():
    cells = [f"{value},{(step + 30) % 50 * 3}" for step, value in enumerate(noisy(60))]
    workload = load_readings(series(cells, "time,sensor,u,zq"))
    assert handed(workload) == {"a": [[value] for value in noisy(60)]}
    assert said(workload.notes, "'zq' (it only rises")
    named = load_readings(series(cells, "time,sensor,u,zq"), modalities=["zq"])
    assert handed(named) == {"a": [[3]] * 58}


@pytest.mark.parametrize(("name", "value"), [("temp", lambda step: step), ("zq", lambda step: max(step, 45))])
def test_a_warming_room_or_a_late_leak_is_no_counter(name, value):
    cells = [f"{u},{value(step)}" for step, u in enumerate(noisy(60))]
    assert len(handed(load_readings(series(cells, f"time,sensor,u,{name}")))["a"][0]) == 2


def test_an_anomaly_column_is_the_truth():
    assert load_readings("time,node,u,anomaly\n1,a,5,0\n1,b,6,1\n2,a,7,0\n").truth == [[1], []]


# B: sensors that merge


def radio(steps=12):
    """rtl_433: two models share an id, one has no id at all, and no two send in the same second."""
    rows = ["time,msg,codes,model,id,channel,battery_ok,temperature_C,wind_avg_km_h,mic,freq,rssi,snr,noise"]
    for step in range(steps):
        for place, device in enumerate(["Acme,7,1", "Bolt,7,A", "Old,,1", "Old,,2"]):
            row = f"{T[step][:-1]}{place},,,{device},1,{10 * place + step % 2}.5,,CRC"
            row += f",433.9{step},-1.{step},9,-20"
            rows += [row, row]
    return "\n".join([*rows, f"{T[steps]},a decoder's message,,,,,,,,,,,,"]) + "\n"


def test_a_radio_names_its_sensors_by_model_id_and_channel():
    workload = load_readings(radio(), epoch_length="1m")
    names = ["Acme/7/1", "Bolt/7/A", "Old/1", "Old/2"]
    assert handed(workload) == {name: [[10 * n + 0.5], [10 * n + 1.5]] * 6 for n, name in enumerate(names)}
    assert len(workload.epochs) == 12


def test_the_calibration_and_every_day_name_their_sensors_alike():
    alone = "time,model,id,temp\n1,A,7,1.5\n2,A,7,2.5\n"
    both = "time,model,id,temp\n3,A,7,3.5\n3,B,7,4.5\n4,A,7,5.5\n4,B,7,6.5\n"
    assert len(load_readings(both, calibration=write("c.csv", alone)).share(0).calibration) == 16
    assert handed(folder({"x.csv": alone, "y.csv": both})) == {
        "A/7": [[1.5], [2.5], [3.5], [5.5]],
        "B/7": [[4.5], [6.5]],
    }


def test_the_flag_takes_several_columns_and_dotted_paths():
    content = '{"at": {"site": 1, "bay": 2}, "u": 5}\n{"at": {"site": 1, "bay": 3}, "u": 6}\n'
    assert handed(load_readings(content, sensor_column="at.site, bay")) == {"1/2": [[5]], "1/3": [[6]]}


def test_a_device_that_is_moved_stays_one_sensor():
    cells = [f"{'hall' if step < 20 else 'shed'},{value}" for step, value in enumerate(noisy(40))]
    assert load_readings(series(cells, "time,sensor,room,temp")).roster == ["a"]


def test_names_that_take_turns_are_sensors_though_no_times_are_equal():
    rows = "".join(f"{step},{'xyz'[step % 3]},{value}\n" for step, value in enumerate(noisy(30)))
    assert load_readings("time,wo,temp\n" + rows).roster == ["x", "y", "z"]


def test_whole_readings_under_room_are_not_the_numbers_of_rooms():
    def table(rooms):
        return "time,room,outside\n" + "".join(
            f"{step},{room},{step % 7}.5\n" for step, room in enumerate(rooms)
        )

    assert load_readings(table(map(round, noisy(90)))).roster == ["room", "outside"]
    assert load_readings(table([101, 102, 103] * 30)).roster == ["101", "102", "103"]


def history(*rows):
    return "entity_id,state,last_changed\n" + "".join(f"{e},{s},{ISO[m]}.000Z\n" for e, s, m in rows)


def test_home_assistant_has_switches_and_batteries_among_its_entities():
    content = history(
        ("binary_sensor.door", "on", 0),
        ("binary_sensor.door", "off", 1),
        ("sensor.hall_battery", 90, 0),
        ("sensor.hall_signal_strength", -60, 0),
        ("sensor.hall_temp", 20.5, 0),
        ("sensor.battery_shed_temp", 9, 0),
    )
    workload = load_readings(content)
    assert handed(workload) == {"sensor.hall_temp": [[20.5]], "sensor.battery_shed_temp": [[9]]}
    assert said(workload.notes, "'sensor.hall_battery' (the battery)", "'binary_sensor.door' (text)")
    assert handed(load_readings(content, modalities=["battery"])) == {"sensor.hall": [[90]]}
    assert handed(load_readings(content, modalities=["state"]))["binary_sensor.door"] == [[1], [0]]


def test_home_assistants_api_has_a_list_for_each_entity():
    def state(name, value, step):
        attributes = {"friendly_name": name.title(), "unit_of_measurement": "°C"}
        times = dict.fromkeys(("last_changed", "last_updated"), f"{ISO[step]}+00:00")
        return {"entity_id": name, "state": str(value), "attributes": attributes, **times}

    lists = [[state(name, u, step) for step, (u,) in enumerate(rows)] for name, rows in ONE.items()]
    assert handed(load_readings(json.dumps(lists))) == ONE


def test_prometheus_has_a_series_for_each_set_of_labels():
    result = [
        {"metric": {"room": name}, "values": [[1709294400 + n, str(u)] for n, (u,) in enumerate(rows)]}
        for name, rows in ONE.items()
    ]
    content = json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})
    assert handed(load_readings(content)) == {f"room={name}": rows for name, rows in ONE.items()}


# C: tidy tables


def test_the_variable_can_be_named_and_chosen_from():
    content = "time,node,k,x\n1,a,7,1.5\n1,a,8,2.5\n1,a,9,3.5\n"
    assert handed(load_readings(content, variable_column="k")) == {"a": [[1.5, 2.5, 3.5]]}
    assert handed(load_readings(content, variable_column="k", modalities=["9", "7"])) == {"a": [[3.5, 1.5]]}


def test_a_melted_wide_table_has_a_sensor_for_each_variable():
    assert handed(load_readings(lines("time,variable,value", "%(t)s,%(s)s,%(u)s"))) == ONE


@pytest.mark.parametrize(("policy", "kept"), [("first", [1, 2]), ("last", [3, 2]), ("mean", [2, 2])])
def test_repeats_are_settled_for_each_modality(policy, kept):
    content = "time,node,variable,value\n0,a,u,1\n0,a,v,2\n5,a,u,3\n"
    assert handed(load_readings(content, epoch_length="1m", repeats=policy)) == {"a": [kept]}


def test_halves_that_arrive_apart_join_in_their_epoch():
    assert handed(load_readings("time,node,u,v\n1,a,5,\n3,a,,6\n", epoch_length="1m")) == {"a": [[5, 6]]}


# D: no reading


@pytest.mark.parametrize("code", ["-127.00", "999", "-9999", "6553.5", "MM", "unavailable", "ERR", "---"])
def test_a_code_is_no_reading_and_is_counted(code):
    workload = load_readings(series([*noisy(20), code, code]))
    assert handed(workload) == {"a": [[value] for value in noisy(20)]}
    told = workload.notes + workload.warnings
    assert said(told, f"'{code}' (2)") or said(told, f"is {float(code):g} 2 times")


def test_a_code_among_readings_like_it_is_a_reading():
    assert handed(load_readings(series([1002, 999, 997]))) == {"a": [[1002], [999], [997]]}
    assert handed(load_readings(series([20, -127]), missing=["none"])) == {"a": [[20], [-127]]}


def test_a_doubtful_code_is_asked_about():
    content = series([*noisy(20), 85])
    assert "line 22: in 'temp' of sensor 'a', 85 may stand for no reading" in refusal(load_readings, content)
    assert len(handed(load_readings(content, missing=["85"]))["a"]) == 20
    assert handed(load_readings(content, missing=["none"]))["a"][-1] == [85]
    assert len(handed(load_readings(series([*noisy(20), 85, -127])))["a"]) == 20


def test_missing_names_words_and_numbers():
    content = series([20, 21, 22, "kaputt", 0, "0.0"])
    assert "line 5: " in refusal(load_readings, content)
    assert "--missing" in refusal(load_readings, content)
    assert handed(load_readings(content, missing=["Kaputt", "0"])) == {"a": [[20], [21], [22]]}
    workload = load_p("sensor,p\na,-1\nb,0.5\nc,unknown\n", missing=["-1"])
    assert played(workload) == {"a": [None], "b": ["0.5"], "c": [None]}
    assert said(workload.notes, "2 of the 3 p-values are missing")


def test_a_buoy():
    head = "#YY  MM DD hh mm WDIR WSPD   PRES\n#yr  mo dy hr mn degT m/s     hPa\n"
    rows = "2024 03 01 00 50 999 99.0  999.0\n2024 03 01 00 40 120   MM 1001.5\n"
    rows += "2024 02 29 23 50 999 99.0 9999.0\n"
    workload = folder({"41001.txt": head + rows})
    assert handed(workload) == {"41001": [[120, 1001.5], [None, 999]]}
    assert workload.epochs == ["2024-02-29T23:50:00", "2024-03-01T00:40:00", "2024-03-01T00:50:00"]


# E: wide tables


def test_every_series_is_a_sensor_and_an_empty_one_is_named():
    workload = load_readings("time,a_temp,a_humid,b_temp,outside,spare\n1,1,2,3,4,\n")
    assert handed(workload) == {"a_temp": [[1]], "a_humid": [[2]], "b_temp": [[3]], "outside": [[4]]}
    assert said(workload.notes, "'spare' (empty)")


def test_modalities_pick_from_a_wide_table_and_the_rest_is_named():
    workload = load_readings("time,a_temp,a_humid,b_temp,outside\n1,1,2,3,4\n", modalities=["temp", "humid"])
    assert handed(workload) == {"a": [[1, 2]], "b": [[3, None]]}
    assert said(workload.notes, "'outside' (not in --modalities)")


def test_grafana_changes_the_prefix_of_a_unit():
    content = f'sep=,\n"Time","pump","hall"\n{T[0]},950 W,20.5 °C\n{T[1]},1.20 kW,\n'
    assert handed(load_readings(content)) == {"pump": [[950], [1200]], "hall": [[20.5]]}
    assert "line 5: '70 °F' is in another unit" in refusal(load_readings, content + f"{T[2]},1 W,70 °F\n")


def test_thingspeak_as_json():
    feeds = [
        {
            "created_at": f"{ISO[n]}Z",
            "entry_id": n + 1,
            "field1": f"2{n}.5",
            "field2": "7\r\n",
            "field3": None,
        }
        for n in range(2)
    ]
    content = json.dumps({"channel": {"id": 9, "name": "Shed", "field1": "Temp"}, "feeds": feeds})
    assert handed(load_readings(content)) == {"field1": [[20.5], [21.5]], "field2": [[7], [7]]}


def test_a_wide_tables_label_marks_whole_epochs():
    content = "DATETIME, L_T1, S_PU1, ATT_FLAG\n13/09/16 23, 2.4, 1, -999\n14/09/16 00, 2.6, 0, 1\n"
    workload = load_readings(content)
    assert handed(workload) == {"L_T1": [[2.4], [2.6]], "S_PU1": [[1], [0]]}
    assert (workload.event_epochs, workload.truth, workload.epoch_length_s) == ([2], None, 3600)


def test_a_long_tables_label_marks_whole_epochs_only_if_all_sensors_agree():
    content = "epoch,sensor,u,label\n1,a,1,0\n1,b,1,0\n2,a,2,1\n2,b,2,{}\n"
    assert load_readings(content.format(1)).event_epochs == [2]
    assert load_readings(content.format(0)).event_epochs is None


# F: times

NOON = ["2024-03-13T12:05:00", "2024-03-13T12:30:00"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", "2024-03-13_12-{}-00"),
        ("time", "13.3.2024 12.{}"),
        ("time", "20240313T12{}00"),
        ("time", "2024031312{}"),
        ("time", "Mar 13, 2024 @ 12:{}:00.000"),
        ("created_at", "13/Mar/2024:12:{}:00"),
        ("whenever", "Wed Mar 13 12:{}:00 2024"),
        ("Datum;Uhrzeit", "13.03.2024;12:{}"),
        ("date;time", "13.3.2024;12.{}"),
        ("date;time", "20240313;12{}"),
        ("time;date", "12:{} PM;3/13/2024"),
        ("date;hour;minute", "2024-03-13;12;{}"),
        ("year;month;day;hour;minute", "2024;3;13;12;{}"),
        ("Year;Month;Day;Time", "2024;3;13;12:{}"),
        ("year;doy;hhmm", "2024;73;12{}"),
        ("time;year;hour", "2024-03-13 12:{};2024;12"),
    ],
)
def test_a_time_is_read_whole_and_never_scored(header, cells):
    workload = load_readings(f"{header};node;u\n{cells.format('30')};a;2\n{cells.format('05')};a;1\n")
    assert (workload.epochs, handed(workload), workload.epoch_length_s) == (NOON, {"a": [[1], [2]]}, 1500)


def test_the_flag_takes_the_parts_of_a_time():
    content = "a,b,c,d,e,node,u\n2024,3,13,12,5,x,1\n2024,3,13,12,30,x,2\n"
    assert load_readings(content, epoch_column="a,b,c,d,e").epochs == NOON


@pytest.mark.parametrize("time", ["2024-03-13 12:61", "2024-03-13 12.5", "2024-03-13 12:00 and a bit"])
def test_what_is_not_all_a_time_is_refused(time):
    assert "line 3: " in refusal(load_readings, f"time,node,u\n{NOON[0]},a,1\n{time},a,2\n")


def test_times_of_day_run_on_past_midnight():
    content = "time,node,u\n23:58,a,1\n23:59,a,2\n00:00,a,3\n"
    assert handed(load_readings(content)) == {"a": [[1], [2], [3]]}


@pytest.mark.parametrize("start", [0, 12])
def test_sensors_that_each_fill_a_day_share_it(start):
    hours = [f"{(start + hour) % 24:02}:00" for hour in range(24)]
    wide = "time,a,b\n" + "".join(f"{hour},1.5,2.5\n" for hour in hours)
    by_sensor = "time,node,u\n" + "".join(f"{hour},{name},1.5\n" for name in "ab" for hour in hours)
    assert [len(load_readings(content).epochs) for content in (wide, by_sensor)] == [24, 24]


@pytest.mark.parametrize(
    ("times", "flags", "length"),
    [
        ([1, 2, 3], {}, None),
        ([1709294400000, 1709294406000, 1709294412000, 1709294499000], {}, 6),
        ([45365.25, 45365.5], {}, 21600),
        ([1709294400000.5, 1709294406000.5], {}, 6),
        ([0, 70], {"epoch_length": "30s"}, 30),
        (["2024-03-01"], {}, None),
    ],
)
def test_the_length_of_an_epoch(times, flags, length):
    assert (
        load_p("time,sensor,p\n" + "".join(f"{t},a,0.5\n" for t in times), **flags).epoch_length_s == length
    )


CHANGES = history(("a", 1, 0), ("a", "unavailable", 2), ("a", 2, 4), ("b", 7, 1), ("b", 8, 5))


def test_a_state_holds_until_it_changes_or_is_unavailable():
    workload = load_readings(CHANGES)
    assert handed(workload) == {"a": [[1], [1], [2], [2]], "b": [[7], [7], [7], [7], [8]]}
    assert len(workload.epochs) == 6
    assert said(workload.notes, "held the last value for 5 readings", "--hold 0")
    assert handed(load_readings(CHANGES, hold="0")) == {"a": [[1], [2]], "b": [[7], [8]]}


def test_an_epoch_of_a_log_of_changes_has_the_last_state():
    content = history(("a", 1, 0), ("a", 2, 1), ("a", 3, 21))
    assert handed(load_readings(content, epoch_length="10m")) == {"a": [[2], [2], [3]]}
    assert "longer --epoch-length" in refusal(load_readings, content, epoch_length="1us")


def test_a_value_stands_for_as_long_as_hold_says_and_each_modality_on_its_own():
    rows = {0: "1,5", 1: ",6", 2: ",7", 6: "2,8"}
    content = "time,node,u,v\n" + "".join(f"2024-05-01T00:0{at}:00,a,{row}\n" for at, row in rows.items())

    def held(hold):
        return str(handed(load_readings(content, hold=hold, epoch_length="1min"))["a"])

    def written(rows):
        return str(handed(load_readings("node,u,v\n" + "".join(f"a,{row}\n" for row in rows.split())))["a"])

    assert held("0") == written("1,5 ,6 ,7 2,8")
    assert held("1min") == written("1,5 1,6 ,7 ,7 2,8")
    assert held("forever") == held("1000d") == written("1,5 1,6 1,7 1,7 1,7 1,7 2,8")
    assert "only be 0 or forever" in refusal(load_readings, "epoch,node,u\n1,a,1\n3,a,2\n", hold="2s")
    assert "not a duration" in refusal(load_readings, content, hold="long")


def test_hold_fills_a_wide_tables_blanks_and_each_modality():
    assert handed(load_readings("time,a,b\n1,1,5\n2,,6\n3,2,\n", hold="forever")) == {
        "a": [[1], [1], [2]],
        "b": [[5], [6], [6]],
    }
    assert handed(load_readings("time,node,u,v\n1,a,1,5\n2,a,,6\n", hold="forever")) == {
        "a": [[1, 5], [1, 6]]
    }
    assert "--hold needs" in refusal(load_readings, "node,u\na,1\n", hold="forever")


# G: odd rows


def test_campbell_loggers():
    def toa5(name):
        head = f'"TOA5","{name}","CR1000X","1","Std.05","CPU:a.CR1X","9","Min"\n'
        head += (
            '"TIMESTAMP","RECORD","BattV_Min","PTemp_C","AirTC","RH"\n"TS","RN","Volts","Deg C","Deg C","%"\n'
        )
        rows = [f'"{T[n]}",{n},12.{n},2{n},{u},{v}\n' for n, (u, v) in enumerate(TWO[name])]
        return head + '"","","Min","Smp","Smp","Smp"\n' + "".join(rows) + f'"{T[2]}",2,12,22,"NAN",-7999\n'

    assert handed(folder({f"{name}_Min.dat": toa5(name) for name in TWO})) == TWO


def test_hobo_loggers_in_two_zones_with_events_of_their_own():
    def hobo(name, serial, zone, hour):
        tag = f"(LGR S/N: {serial}, SEN S/N: {serial})"
        head = f'"Plot Title: {name}"\n"#","Date Time, GMT{zone}:00","Temp, °C {tag}","RH, % {tag}",'
        head += f'"Batt, V {tag}","Coupler Attached (LGR S/N: {serial})"\n'
        rows = [f"{n + 1},03/13/24 0{hour}:0{n}:00 PM,{u},{v},3.{n},\n" for n, (u, v) in enumerate(TWO[name])]
        return head + "".join(rows) + f"3,03/13/24 0{hour}:01:27 PM,,,,Logged\n"

    workload = folder({"hall.csv": hobo("hall", 1, "-04", 2), "attic.csv": hobo("attic", 2, "-05", 1)})
    assert (handed(workload), workload.epochs) == (TWO, ["2024-03-13T18:00:00Z", "2024-03-13T18:01:00Z"])


@pytest.mark.parametrize("end", ["2", "21.", "21.4", "-"])
def test_a_last_line_that_is_cut_is_never_a_reading(end):
    cells = [f"{value:.2f}" for value in noisy(20)]
    workload = load_readings(series(cells) + f"20,a,{end}")
    assert handed(workload) == {"a": [[float(cell)] for cell in cells]}
    assert end == "-" or said(workload.warnings, "line 22 was dropped")
    assert handed(load_readings(series(cells) + "20,a,21.45"))["a"][-1] == [21.45]


def test_a_short_row_lacks_its_last_values():
    workload = load_readings("time,node,u,v\n1,a,1,2\n2,a,3\n3,a,5,6\n")
    assert handed(workload) == {"a": [[1, 2], [3, None], [5, 6]]}
    assert said(workload.warnings, "line 3 was taken to lack")


def test_whole_numbers_with_no_header_need_their_roles():
    content = "1,7,20.5\n1,8,21.5\n"
    assert "--sensor-column 2" in refusal(load_readings, content)
    assert handed(load_readings(content, epoch_column="1", sensor_column="2")) == {
        "7": [[20.5]],
        "8": [[21.5]],
    }


# H: the true cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n<!doctype html>\n<html><body>1,2</body></html>", "a web page"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", "git lfs pull"),
        ('{"code":"unauthorized","message":"unauthorized access"}', "an error message"),
        ("404: Not Found", "an error message"),
        ('<?xml version="1.0"?>\n<Error><Code>AccessDenied</Code></Error>', "error message"),
        ("", "there are no readings"),
    ],
)
def test_what_is_no_data_is_called_what_it_is(content, cause):
    assert cause in refusal(load_readings, content, calibrate=100)


def test_advice_puts_the_columns_before_what_would_drop_rows():
    rows = "".join(f"{step // 3},x,{step % 3},{value}\n" for step, value in enumerate(noisy(30)))
    message = refusal(load_readings, "time,node,kq,u\n" + rows)
    assert "(perhaps 'kq') with --sensor-column" in message
    assert "first" not in message


# I: folders


@pytest.mark.parametrize(
    "names", [("2024-03-01", "2024-03-02"), ("log_20240301", "log_20240302"), ("export", "more")]
)
def test_wide_files_that_follow_one_another_join(names):
    contents = [f"time,hall,attic\n{T[0]},1,2\n{T[1]},3,4\n", f"time,hall,attic\n{T[2]},5,6\n{T[3]},7,8\n"]
    workload = folder({f"{name}.csv": content for name, content in zip(names, contents, strict=True)})
    assert handed(workload) == {"hall": [[1], [3], [5], [7]], "attic": [[2], [4], [6], [8]]}


def test_a_file_for_each_sensor_and_day_with_the_date_in_its_name_only():
    days = {
        f"{name}_2024-03-0{day}.csv": f"time,u,v\n12:00,{u},{v}\n"
        for name in TWO
        for day, (u, v) in enumerate(TWO[name], 1)
    }
    workload = folder(days)
    assert (handed(workload), workload.epochs) == (TWO, ["2024-03-01T12:00:00", "2024-03-02T12:00:00"])


def test_a_wide_file_for_each_quantity():
    contents = {"temperature.csv": "time,a,b\n1,20,21\n", "humidity.csv": "time,a,b\n1,40,41\n"}
    assert handed(folder(contents)) == {"a": [[40, 20]], "b": [[41, 21]]}


# J: formulas


def with_results(*results):
    """As XlsxWriter saves formulas: with a stand-in result, and a request to calculate them."""
    source = zipfile.ZipFile(BytesIO(workbook(Data=[("sensor", "p"), ("a", "=1/4"), ("b", "=1/2")])))
    with zipfile.ZipFile(content := BytesIO(), "w") as target:
        for name in source.namelist():
            text = source.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            for result in results:
                text = text.replace(b"<v/>", f"<v>{result}</v>".encode(), 1)
            target.writestr(name, text)
    return content.getvalue()


def test_formulas_that_were_never_calculated_are_refused():
    assert "line 2: the formulas have never been calculated" in refusal(load_p, with_results(0, 0))
    assert played(load_p(with_results(0, 0.5))) == {"a": ["0"], "b": ["0.5"]}


# Parquet


def parquet():
    frame = pd.DataFrame({"time": pd.to_datetime(T[:2], utc=True), "hall": [20.5, None], "attic": [1.125, 2]})
    return frame.set_index("time").to_parquet()


def test_parquet():
    workload = load_readings(parquet(), decimal="comma")
    assert handed(workload) == {"hall": [[20.5]], "attic": [[1.125], [2]]}
    assert workload.epochs == [f"{time}Z" for time in ISO[:2]]
    assert "not a readable Parquet file" in refusal(load_readings, parquet()[:-20])
    p_values = pd.DataFrame({"sensor": ["a"], "p": [0.035]}).astype({"p": "float32"}).to_parquet()
    assert played(load_p(p_values)) == {"a": ["0.035"]}


def test_parquet_names_its_extra(monkeypatch):
    monkeypatch.setattr(memory, "find_spec", lambda name: None)
    assert "pip install 'hushnet[parquet]'" in refusal(load_readings, parquet())
