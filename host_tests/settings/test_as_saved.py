"""Configurations and scenarios as people save and type them."""

import json

import pytest

from plcmeter import config
from plcmeter_tools.deploy import flashing
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.inputs import UserError, read_json, read_settings
from plcmeter_tools.network.feeder import Feeder
from support.command import plcmeter

TEXT = """{
  "system_title": "4142430000000A0B",
  "line": {"baud": 1200},
  "mac": {"repeater": "always", "address": 16},
  "associations": [{"client": 32, "authentication": "lls", "password": "s\u00e9 // #/*,]"}],
  "logical_devices": [{"objects": [{"class": "register", "obis": "1-0:1.8.0.255"}]}]
}
"""
SCENARIO = f"""{{
  "fidelity": "subframe",
  "meters": [{{"name": "Ru\u00eb", "loss": 12.5, "phase": 2}}],
  "read": {{"obis": "1-0:1.8.0.255"}},
  "config": {TEXT}
}}
"""


def typed(old, new):
    def change(text):
        assert old in text
        return text.replace(old, new).encode()

    return change


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "two boms": lambda text: ("\ufeff" + text).encode("utf-8-sig"),
    "notepad's unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cr and a comment": lambda text: ("// mine\n" + text).replace("\n", "\r").encode(),
    "fenced": lambda text: f"```json\n{text}```\n".encode(),
    "comments": typed(",\n", ', // a "b\n# c\n/* d\n e */'),
    "trailing commas": lambda text: text.replace("}]\n}", "},],\n/**/}").encode(),
    "spaces from a web page": typed("\n  ", "\n\u00a0\u00a0"),
    "lower hex": typed("4142430000000A0B", "41 42 43 00 00 00 0a 0b"),
    "hex with colons": typed("4142430000000A0B", "41:42:43:00:00:00:0A:0b"),
    "hex from c": typed("4142430000000A0B", "0x41, 0x42, 0x43, 0x0, 0x0, 0x0, 0xA, 0xB"),
    "dotted obis": typed("1-0:1.8.0.255", "1.0.1.8.0.255"),
    "short obis": typed("1-0:1.8.0.255", "1-0:1.8.0"),
    "obis with a star": typed("1-0:1.8.0.255", "1-0:1.8.0*255"),
    "obis in hex": typed("1-0:1.8.0.255", "01 00 01 08 00 ff"),
    "numbers as text": lambda text: typed("1200", '"1200"')(text.replace("12.5", '"12.5"')),
    "number in hex": typed(": 16", ': "0x10"'),
    "whole number with a point": typed("1200", "1200.0"),
    "words in capitals": lambda text: typed('"always"', '" Always"')(text.replace("lls", "LLS")),
}
EXPECTED = config.load(json.loads(TEXT))


@pytest.mark.parametrize("save", SAVED)
def test_the_same_meter_and_the_same_feeder(save, tmp_path):
    path = tmp_path / "saved.json"
    path.write_bytes(SAVED[save](TEXT))
    assert config.load(read_settings(path)) == EXPECTED
    path.write_bytes(SAVED[save](SCENARIO))
    ours, plain = Feeder(path).scenario, Feeder(json.loads(SCENARIO)).scenario
    assert (ours.wiring.places, ours.read) == (plain.wiring.places, plain.read)
    assert config.load(ours.meters[0]) == EXPECTED


def test_a_board_gets_plain_json_even_if_its_own_file_was_not():
    saved = SAVED["comments"](TEXT).decode().encode("utf-16")
    bundle = flashing._bundle("pico", None, saved)
    text = bundle.files()["meter.json"].decode("ascii")
    assert Bundle("pico", json.loads(text)).config == EXPECTED


@pytest.mark.parametrize(
    "text, cause",
    [
        ("// nothing yet\n", "the file is empty"),
        ('/* a\n b */ {"mac": {"address": 0xC0}}', "line 2, column 28: not JSON: write a hex"),
        ('{"system_title": 0102}', "cannot start with 0"),
        ("{'mac': {}}", "column 2: not JSON: expected straight double quotes"),
        ('{"llc": [\u201chdlc\u201d]}', "expected straight double quotes"),
        ('{"mac": {"objects": True}}', "in lower case"),
        ("{} /* never closed", "this comment has no end"),
        ('{"llc": [,]}', "column 10: not JSON"),
        ('{"llc": [] "mac": {}}', "Expecting ',' delimiter"),
        ('{"llc": "hdlc\n}', "line 1"),
        ('{"mac": {"address": 1, "address": 2}}', "'address' appears twice"),
        ('{"board": ' + "[" * 64 + "]" * 64 + "}", "nested too deeply, past 64 levels"),
        ('{"mac": {"address": ' + "9" * 5000 + "}}", "a number is too long"),
        ('{"mac": {"address": 1e999}}', "mac.address: expected a whole number from 1 to 3071"),
        ('{"mac": {"Repeater": 1}}', "mac.Repeater: unknown key; the nearest is 'repeater'"),
        ('{"legacy": {"vdf": {}}}', "legacy.vdf: unknown key; the nearest is 'vde'"),
        ('{"line": {"baud": "fast"}}', "line.baud: expected one of 300, 600"),
        (" " * (1 << 20) + "{}", "larger than 1048576 bytes"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_names_the_file_and_the_cause(text, cause, tmp_path):
    path = tmp_path / "mine.json"
    path.write_text(text, "utf-8")
    result = plcmeter("replay", "--config", path)
    assert result.refused(cause) and result.err.startswith(f"plcmeter: {path}: ")


def test_a_file_in_a_code_page_is_not_guessed_at(tmp_path):
    (tmp_path / "old.json").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(UserError, match="not UTF-8 or UTF-16 text at line 5"):
        read_json(tmp_path / "old.json")
