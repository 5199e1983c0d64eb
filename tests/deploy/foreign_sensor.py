"""A sensor written from docs/wire.md alone, for the monotone rules. Usage: HOST:PORT NAME KEYFILE P..."""

import json
import math
import os
import struct
import sys
from fractions import Fraction
from pathlib import Path

import msgpack
import zmq

(host, port), name = sys.argv[1].split(":"), sys.argv[2]
keys, p_values = json.loads(Path(sys.argv[3]).read_text()), sys.argv[4:]
token, context = os.urandom(8), zmq.Context()


def connect(kind, offset, server):
    socket = context.socket(kind)
    socket.curve_publickey, socket.curve_secretkey = keys["public"].encode(), keys["secret"].encode()
    socket.curve_serverkey, socket.linger = keys[server].encode(), 5000
    socket.connect(f"tcp://{host}:{int(port) + offset}")
    return socket


uplink, downlink, audit = (
    connect(zmq.PUB, 0, "bus"),
    connect(zmq.SUB, 1, "bus"),
    connect(zmq.PUSH, 2, "observer"),
)
downlink.subscribe(b"*")
downlink.subscribe(b"@" + token)
received = [0, 0]


def send(*frame, to=uplink):
    to.send(msgpack.packb(frame))


def receive(timeout_ms):
    if not downlink.poll(timeout_ms):
        return [None]
    data = downlink.recv()
    received[:] = received[0] + 1, received[1] + len(data)
    return msgpack.unpackb(data[1:] if data[:1] == b"*" else data[9:])


def words(data):
    return [word for (word,) in struct.iter_unpack(">I", data)]


frame = [None]
while frame[0] != 10:
    send(1, 1, token, name, "sensor")
    frame = receive(500)
run, life, place, name, settings, next_number = frame[2:8]
m, level = settings["sensors"], Fraction(settings["gamma"]) / (1 + Fraction(settings["epsilon"]))


def reach(epoch, n):
    if settings["rule"] == "exact":
        return (place + epoch - 1) % m + 1 + n
    if settings["rule"] == "first-crossing":
        return max(settings["preset"], n + 1)
    g, bound = 1, settings["delta"] / ((n + 1) * (n + 2))
    while sum(math.exp(k * math.log(g) - g - math.lgamma(k + 1)) for k in range(n + 1)) > bound:
        g += 1
    return g


class Epoch:
    def __init__(self, number):
        self.number, self.p, self.heard, self.announced = number, p_values[number - 1], {}, False
        self.rung = max(1, math.ceil(Fraction(self.p) * m / level))

    def is_due(self):
        return not self.announced and self.rung <= min(m, reach(self.number, len(self.heard)))

    def is_unechoed(self):
        return self.announced and place not in self.heard

    def outcome(self):
        rungs = sorted((self.heard | {place: self.rung}).values())
        detected = self.announced and any(rung <= i >= self.rung for i, rung in enumerate(rungs, 1))
        heard, echoed = len(self.heard), place in self.heard
        return [self.number, self.p, self.announced, detected, heard, 1, echoed, self.is_due(), None]


epochs, over = {}, False
while not over:
    frame = receive(60_000)
    assert frame[0] not in (None, 11), frame
    if frame[0] == 12 and frame[3]:
        send(2, run, place, frame[3])
    if frame[0] != 13:
        continue
    first, entries, head, _oldest, _opened, closed, over = frame[3:10]
    for number, (kind, epoch, *fields) in enumerate(entries, first):
        if number != next_number:
            continue
        next_number += 1
        if kind == 30:
            epochs[epoch] = Epoch(epoch)
        elif kind == 31 and epoch in epochs:
            epochs[epoch].heard.update(zip(words(fields[2]), words(fields[3]), strict=True))
        elif kind == 33 and epoch in epochs:
            send(20, run, name, token, os.getpid(), [epochs.pop(epoch).outcome()], to=audit)
    for state in epochs.values():
        if state.number > closed and (state.is_due() or (state.is_unechoed() and not entries)):
            state.announced = True
            send(3, run, place, state.number, 1, struct.pack(">I", state.rung))
    if next_number < head:
        over = False
        send(4, run, place, life, next_number)
    if settings["pace"] == "lockstep":
        send(5, run, place, life, next_number, any(state.is_unechoed() for state in epochs.values()))
send(21, run, name, received, {}, 0, 0, to=audit)
send(6, run, place)
context.destroy()
