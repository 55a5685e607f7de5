"""A meter on the power line without its modem, and frames built by separate code."""

from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.trace import Trace

NS = ["6C6C", "3A3A", "5656", "7171", "1D1D", "4B4B", "2727"]
TITLE = "4D4D4D0000BC614E"
AARQ_PUBLIC = "601DA109060760857405080101BE10040E01000000065F1F0400007E1F04B0"
GET_CLOCK = "C001C100080000010000FF0200"


def fcs24(data):
    """Long division, most significant bit first, and then reversed."""
    remainder = int.from_bytes(data, "big")
    for shift in range(8 * len(data) - 25, -1, -1):
        if remainder >> (shift + 24):
            remainder ^= 0x15D6DCB << shift
    return sum((remainder >> i & 1) << (23 - i) for i in range(24)).to_bytes(3, "big")


def mac_frame(sdu, source=0xC00, destination=0x001, credit=0, pad=None):
    sdu = bytes.fromhex(sdu) if isinstance(sdu, str) else sdu
    count = (len(sdu) + 45) // 36
    zeros = 36 * count - 10 - len(sdu)
    header = "%02X%03X%03X%02X" % (credit, source, destination, zeros if pad is None else pad)  # noqa: UP031
    body = bytes.fromhex(header) + sdu + bytes(zeros)
    return bytes.fromhex(NS[count - 1]) + body + fcs24(body)


def psdus(frame):
    return [bytes(2) + frame[i : i + 36] for i in range(0, len(frame), 36)]


def traced_meter(settings=None, **environment):
    """A meter whose trace is in `meter.records`, and the reasons of its drops in `meter.drops`."""
    records, drops = [], []

    def sink(record):
        records.append(record)
        if record["event"] == "drop":
            drops.append(record["text"])

    meter = Meter(settings, Environment(Trace(sink), **environment))
    meter.records, meter.drops = records, drops
    return meter
