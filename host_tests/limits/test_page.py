"""docs/limits.md agrees with the code."""

import inspect
import re
from pathlib import Path

from plcmeter import config
from plcmeter.cosem.profile import ProfileGeneric
from plcmeter.meter import Meter
from plcmeter.ports.sockets import Ports
from plcmeter_tools.runtime import FIRMWARE
from plcmeter_tools.serving import rack

PAGE = Path(__file__).parents[2] / "docs" / "limits.md"
# For each row with no key: how its name starts, and the constant behind it.
CONSTANTS = {
    "More bytes allowed": "dlms.server._SLACK",
    "Bytes in an AARQ": "dlms.server._MAX_ACSE",
    "Levels of arrays": "codec.axdr._MAX_DEPTH",
    "Values and structures": "codec.axdr._SPARE_ITEMS",
    "Items in a list": "dlms.transfer._MAX_LIST",
    "General blocks ahead": "dlms.gbt._WINDOW",
    "General blocks in a burst": "dlms.gbt._MAC_QUEUE",
    "Bytes of object lists": "dlms.ciphering._MAX_COUNTED",
    "Notifications that wait": "dlms.notifications._MAX_QUEUED",
    "MAC frames that wait": "link.mac._MAX_QUEUE",
    "APDUs that wait": "link.dl_reply._MAX_WAITING",
    "Further APDUs": "link.dl_reply._MAX_LEFT",
    "HDLC connections": "link.hdlc._MAX_CONNECTIONS",
    "Initiators on the connectionless": "link.connectionless._MAX_INITIATORS",
    "Initiators on the HDLC": "link.hdlc_llc._MAX_INITIATORS",
    "Seconds of silence before": "ports.sockets.IDLE",
    "Dedicated keys": "dlms.keys._MAX_DEDICATED",
    "Bytes in a written": "cosem.data._MAX_SIZE",
    "Bytes in a written value of a recorded object": "cosem.recorded._MAX_SIZE",
    "Capture objects": "cosem.references._MAX_REFERENCES",
    "Entries of a load profile": "cosem.load_profile._MAX_ENTRIES",
    "Settings or resets": "cosem.measurements._MAX_SETTINGS",
    "Actions in a script": "cosem.scripts._MAX_ACTIONS",
    "Thresholds of a monitor": "cosem.monitor._MAX_ITEMS",
    "Values that an M-Bus": "cosem.mbus._MAX_VALUES",
    "Bytes in a value of a port": "cosem.port_setup._MAX_SIZE",
    "Times in a schedule": "cosem.scripts._MAX_TIMES",
    "Entries in a table": "cosem.calendar._MAX_ENTRIES",
    "Objects in a push": "cosem.push_items._MAX_ITEMS",
    "Connections that a meter": "ports.dial._MAX_CALLS",
    "Communication windows": "cosem.push._MAX_WINDOWS",
    "Bytes in a push": "cosem.push._MAX_DESTINATION",
    "Blocks in an image": "cosem.image._MAX_BLOCKS",
    "Bytes in an image": "cosem.image._MAX_IDENTIFIER",
    "Users of an": "dlms.later_versions._MAX_USERS",
    "Characters in a user": "dlms.later_versions._MAX_NAME",
    "Group addresses": "station.sfsk_access._MAX_GROUPS",
    "Initiators in a list": "station.sync.MAX_INITIATORS",
    "Initiators that a search": "station.search._MAX_HEARD",
    "Titles in the reporting": "station.reporting._MAX_TITLES",
    "Routes of events": "config.events._MAX_ROUTES",
    "Happenings of": "config.events._MAX_HAPPENINGS",
    "Objects in a logical": "config.objects._MAX_OBJECTS",
    "Associations with a": "config.services._MAX_PER_DEVICE",
    "Lines of the trace": "board.runner._MAX_RECORDS",
}
# The page gives these in words, or they only repeat a limit that it has.
ELSEWHERE = {
    "cosem.notation._MAX_DEPTH",
    "dlms.gbt._MAX_ON_LINE",
    "link.mac_frame.MAX_SDU",
    "ports.udp._MAX_DATAGRAM",
    "dlms.keys._MAX_COUNTER",
}


def constant(name):
    # From the source, since a board's modules cannot be imported here.
    *module, name = name.split(".")
    source = FIRMWARE.joinpath(*module).with_suffix(".py").read_text()
    return int(re.search(rf"^{name} = const\((\w+)\)", source, re.MULTILINE)[1], 0)


def test_every_row_has_the_value_of_the_code():
    expected = {start: constant(name) for start, name in CONSTANTS.items()}
    expected["General blocks in a reply"] = 0xFFFF
    expected["Bytes that HDLC or the wrapper"] = Meter().server.max_request
    expected["Clients on a TCP"] = inspect.signature(Ports).parameters["max_peers"].default
    expected["Clients on a port"] = rack.MAX_PEERS
    expected["Bytes of captured rows in a profile, on a host"] = ProfileGeneric.max_bytes
    expected["Bytes of captured rows in a profile, on MicroPython"] = constant(
        "cosem.profile._BOARD_BYTES"
    )
    defaults = config.load()
    table = PAGE.read_text().split("\n## ")[1]
    for name, value in re.findall(r"^\| (.+?) \| ([\d,]+) \|", table, re.M):
        if key := re.search(r"\(`(\w+)\.(\w+)`\)$", name):
            actual = defaults[key[1]][key[2]]
        else:
            (start,) = [start for start in expected if name.startswith(start)]
            actual = expected.pop(start)
        assert int(value.replace(",", "")) == actual, name
    assert not expected


def test_no_limit_of_the_core_is_left_out():
    found = {
        f"{folder}.{path.stem}.{name}"
        for folder in ("board", "cosem", "dlms", "link", "ports", "station")
        for path in (FIRMWARE / folder).glob("*.py")
        for name in re.findall(r"^(_?MAX_\w+) =", path.read_text(), re.MULTILINE)
    }
    assert found - set(CONSTANTS.values()) == ELSEWHERE


def test_the_general_blocks_know_the_mac():
    assert constant("dlms.gbt._MAC_QUEUE") == constant("link.mac._MAX_QUEUE")
    assert constant("dlms.gbt._MAX_ON_LINE") == constant("link.mac_frame.MAX_SDU") - 3
