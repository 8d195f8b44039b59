#!/usr/bin/env python3
"""An adapter for `wiresocket conformance --exec "python3 adapter.py"`.

It reads a question from each line of stdin, and prints one line in reply. To grade your own
code, call it from these functions, and add one for each further kind. docs/adapters.md lists
the questions. Print anything else to stderr.

Bytes are hex. An integer may arrive as a number or as a decimal string, so pass it to int().
Section numbers are those of the Wiresocket specification.
"""

import hashlib
import json
import struct
import sys

VERSION = 1
HANDLERS = {}

unhex = bytes.fromhex


class Refused(Exception):
    """The input breaks a rule of the protocol."""


def answers(layer, kind, op=None):
    def register(handler):
        HANDLERS[layer, kind, op] = handler
        return handler

    return register


# Layer crypto (section 2)


def blake2s(data, key=b""):
    return hashlib.blake2s(data, key=key).digest()


@answers("crypto", "hash")
def hash_data(q):
    return {"hash": blake2s(unhex(q["data"]))}


@answers("crypto", "mac")
def mac(q):
    return {"mac": blake2s(unhex(q["data"]), unhex(q["key"]))}


@answers("crypto", "kdf")
def kdf(q):
    secret = blake2s(unhex(q["input"]), unhex(q["ck"]))
    outputs = []
    previous = b""
    for number in range(1, int(q["count"]) + 1):
        previous = blake2s(previous + bytes([number]), secret)
        outputs.append(previous)
    return {"outputs": outputs}


@answers("crypto", "mac1")
def mac1(q):
    key = blake2s(b"mac1----" + unhex(q["receiver_public"]))
    return {"mac1_key": key, "mac1": blake2s(unhex(q["body"]), key)[:16]}


@answers("crypto", "mac2")
def mac2(q):
    key = unhex(q["cookie"]).ljust(32, b"\0")
    return {"mac2": blake2s(unhex(q["body"]), key)[:16]}


# Layer wire (section 10)

VARINT, FIXED64, BYTES, FIXED32 = 0, 1, 2, 5
EVENT = (1, BYTES)
NUMBERS = {(2, VARINT): "seq", (3, VARINT): "ack_seq", (4, FIXED64): "ack_bitmap", (5, VARINT): "window"}


class Reader:
    def __init__(self, data):
        self.rest = data

    def take(self, size):
        if size > len(self.rest):
            raise Refused
        taken = self.rest[:size]
        self.rest = self.rest[size:]
        return taken

    def varint(self):
        value = 0
        for shift in range(0, 64, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80 and value < 1 << 64:
                return value
        raise Refused

    def field(self):
        number, wire_type = divmod(self.varint(), 8)
        if not 0 < number < 1 << 29:
            raise Refused
        if wire_type == VARINT:
            value = self.varint()
        elif wire_type == BYTES:
            value = self.take(self.varint())
        elif wire_type in (FIXED64, FIXED32):
            value = int.from_bytes(self.take(8 if wire_type == FIXED64 else 4), "little")
        else:
            raise Refused
        return (number, wire_type), value


def varint(value):
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


@answers("wire", "frame", "decode")
def decode_frame(q):
    reader = Reader(unhex(q["bytes"]))
    frame = {"channel": reader.take(1)[0], "events": [], **dict.fromkeys(NUMBERS.values(), 0)}
    while reader.rest:
        tag, value = reader.field()
        if tag == EVENT:
            if not value:
                raise Refused
            frame["events"].append({"type": value[0], "payload": value[1:]})
        elif tag in NUMBERS:
            if tag[1] == VARINT and value >= 1 << 32:
                raise Refused
            frame[NUMBERS[tag]] = value
    return {"valid": True, "frame": frame}


@answers("wire", "frame", "encode")
def encode_frame(q):
    frame = q["frame"]
    out = bytes([int(frame["channel"])])
    for event in frame["events"]:
        body = bytes([int(event["type"])]) + unhex(event["payload"])
        out += varint(EVENT[0] << 3 | BYTES) + varint(len(body)) + body
    for (number, wire_type), name in NUMBERS.items():
        value = int(frame[name])
        if value:
            out += varint(number << 3 | wire_type)
            out += varint(value) if wire_type == VARINT else struct.pack("<Q", value)
    return {"bytes": out}


# Layer transport (section 8)

REPLAY_WINDOW = 4096


@answers("transport", "replay_window")
def replay_window(q):
    seen = set()
    newest = 0
    steps = []
    for step in q["steps"]:
        counter = int(step["counter"])
        accept = step["authentic"] and counter not in seen and counter > newest - REPLAY_WINDOW
        if accept:
            seen.add(counter)
            newest = max(newest, counter)
        steps.append({"accept": accept})
    return {"steps": steps}


# Layer reliability (section 11)

ACK_BITS = 64


@answers("reliability", "reliable_receiver")
def reliable_receiver(q):
    expected = 1
    held = set()
    steps = []
    for step in q["steps"]:
        seq = int(step["seq"])
        if expected <= seq <= expected + ACK_BITS:
            held.add(seq)
        delivered = []
        while expected in held:
            held.remove(expected)
            delivered.append(expected)
            expected += 1
        bitmap = sum(1 << (number - expected - 1) for number in held)
        steps.append({"delivered": delivered, "ack_seq": expected, "ack_bitmap": bitmap})
    return {"steps": steps}


def reply_to(question):
    if question["version"] != VERSION:
        return {"error": f"this adapter speaks version {VERSION}"}
    handler = HANDLERS.get((question["layer"], question["kind"], question.get("op")))
    if handler is None:
        return {"unsupported": True}
    try:
        return {"output": handler(question["input"])}
    except Refused:
        return {"output": {"valid": False}}


def main():
    for line in sys.stdin:
        question = json.loads(line)
        reply = {"id": question["id"], **reply_to(question)}
        print(json.dumps(reply, default=bytes.hex), flush=True)


if __name__ == "__main__":
    main()
