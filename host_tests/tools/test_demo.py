import re

from plcmeter_tools.concentrator import Client, Concentrator, ConnectionlessLink, HdlcLink
from plcmeter_tools.line import Line
from support.command import plcmeter
from support.stations import traced_meter


def test_the_account_has_steps_slots_and_units():
    result = plcmeter("demo")
    assert result.status == 0
    for line in (
        r"\d+-\d+ +Discover +new meter 4D4D4D0000BC614E",
        r"\d+-\d+ +Register +MAC address 001",
        r"\d+-\d+ +Read 1C88 +clock 20\d\d-",
        r"\d+-\d+ +GET 1-0:1.8.0.255 +energy [\d,.]+ Wh",
        r"voltage 2\d\d\.\d V",
    ):
        assert re.search(line, result.out), result.out


def test_lost_frames_are_repeated():
    result = plcmeter("demo", "--ebn0", 12, "--seed", 1, "--trace")
    assert result.status == 0
    assert "mac   drop" in result.err


def test_a_hopeless_line_fails():
    result = plcmeter("demo", "--ebn0", 0)
    assert result.status == 1
    assert "no meter reported" in result.out


def test_mistakes():
    assert plcmeter("demo", "--ebn0", "nan").refused("expected a number")
    assert plcmeter("nonsense").refused("invalid choice")
    assert plcmeter().refused("COMMAND")


def test_blocks_and_segments_over_the_line():
    value = bytes(range(256)) + bytes(44)
    objects = [{"class": "data", "obis": "0-0:128.0.0.255", "short_name": 256, "public": True}]
    objects[0]["value"] = {"octet-string": value.hex()}
    meter = traced_meter({"mac": {"address": 1}, "logical_devices": [{"objects": objects}]})
    concentrator = Concentrator(Line(meter), bytes(8))
    client = Client(ConnectionlessLink(concentrator, 1, 16))
    client.associate(short_names=True)
    assert client.read(0x108) == value
    client.release()
    client.associate()
    assert client.get(1, "0-0:128.0.0.255") == value
    link = HdlcLink(concentrator, 1, 16)
    link.connect()
    client = Client(link)
    client.associate()
    assert client.get(1, "0-0:128.0.0.255") == value
    assert meter.drops == []
