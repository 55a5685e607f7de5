"""Every fault and quirk in turn, in one conversation. It runs on CPython and on MicroPython."""

import struct
import sys
from array import array

from plcmeter.codec.gcm import Gcm
from plcmeter.phy.modem import Modem
from plcmeter.phy.modulator import Modulator
from support.line_bench import AARQ, PING, Bench, hdlc

CLOCK = "0-0:1.0.0.255"
TIME = [8, CLOCK, 2, 0]
SETTINGS = {
    "mac": {"address": 1, "objects": False},
    "dlms": {"block_size": 100},
    "associations": [
        {"client": 1, "role": "manager"},
        {"client": 2, "role": "manager", "authentication": "hls", "password": "sixteen byte key"},
        {
            "client": 3,
            "role": "manager",
            "naming": "LN",
            "pre_established": True,
            "ciphering": "authenticated_encrypted",
            "client_title": "0102030405060708",
        },
    ],
    "logical_devices": [
        {
            "objects": [
                {"class": "clock", "obis": CLOCK, "time_zone": -60, "rate": 0},
                {
                    "class": "profile_generic",
                    "obis": "1-0:99.1.0.255",
                    "capture_objects": [TIME, [8, CLOCK, 3, 0]],
                    "sort_object": TIME,
                },
                {
                    "class": "push_setup",
                    "obis": "0-0:25.9.0.255",
                    "client": 3,
                    "push_object_list": [TIME],
                },
            ]
        }
    ],
}
HLS_AARQ = "6036" + AARQ[4:26] + "8A0207808B0760857405080202AC0A8008" + "41" * 8 + AARQ[26:]
RANGE = "C001C100070100630100FF020101020402041200080906" + "0000010000FF0F02120000"
OBJECT_LIST = "C001C1000F0000280000FF0200"


def ciphered(keys, counter):
    header = struct.pack(">BI", 0x30, counter)
    gcm = Gcm(keys[0], bytes(range(1, 9)) + header[1:], header[:1] + keys[2])
    content = header + gcm.encrypt(bytes.fromhex("C001C100080000010000FF0200")) + gcm.tag()
    return "C8" + (bytes([len(content)]) + content).hex()


def converse(*entries):
    """All that the meter sends, and the trace of its faults."""
    bench = Bench(**SETTINGS)
    meter, line, heard = bench.meter, bench.line, []
    meter.carriers = {"line": None, "signal": None}
    for entry in entries:
        meter.faults.add(entry)

    def send(sdu):
        bench.hear(sdu, 1)
        drain()

    def drain():
        while line.due() is not None:
            bench.slot = max(bench.slot, line.due())
            burst = line.transmit(bench.slot)
            heard.append([bench.slot, burst.hex()])
        bench.slot = max(bench.slot, line.mac.free)

    send(PING)
    modem = Modem(meter.config["line"], line)
    modulator = Modulator(meter.config["line"], 192000, 2048, 2000)
    if line.distort:
        line.distort(modem, modulator)
    modulator.start(bytes(38), modem.delay, modem.slots.length)
    samples = array("H", bytes(1200))
    modulator.fill(samples, 0, 600)
    heard.append(list(samples))

    send("900101" + AARQ.replace("080101", "080109"))
    requests = [AARQ, "C301C100070100630100FF0200", OBJECT_LIST, "C002C100000001"]
    for deviation in "FFC400", "8000FF":
        requests.append(RANGE + ("090C07EA0101FF01000000" + deviation) * 2 + "0100")
    for apdu in requests:
        send("900101" + apdu)
    send("900102" + HLS_AARQ)
    send("900102C301C1000F0000280000FF01010910" + "00" * 16)
    send(hdlc(0x93))
    unconfirmed = "C0018100080000010000FF0200"
    send(hdlc(0x10, "E6E600" + unconfirmed))
    send("900101" + unconfirmed)
    for counter in 1, 2, 2:
        send(hdlc(0x13, "E6E600" + ciphered(meter.server.keys.values, counter), source="07"))
    send("900101C301C100280000190900FF0100")
    line.llcs[1].reset()
    bench.wait(20)
    drain()
    send(PING)
    return heard, [r["text"] for r in meter.records if r["layer"] == "fault"]


def loaded():
    return sorted([name for name in sys.modules if "fault" in name.split("default")[0]])
