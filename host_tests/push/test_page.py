"""The examples of docs/push.md do what the page says."""

import json

from plcmeter_tools import presets
from push.rig import PUSH, HeadEnd, Rig, deciphered, read_apdu
from push.test_guard import StandIn
from push.test_serial_lines import Board
from test_docs import ROOT, blocks

TEXTS = blocks("docs/push.md", "json")
_, DIAL, MBUS, SHAPES, VERSION_2, MODE_E = map(json.loads, TEXTS)


def test_the_test(plc_meter):
    example = {}
    exec(blocks("docs/push.md", "python")[0], example)
    example["test_the_meter_calls_every_minute"](plc_meter)


def test_a_head_end():
    with (
        HeadEnd() as head,
        Rig(json.loads(TEXTS[0].replace("127.0.0.1:4060", head.address))) as rig,
    ):
        rig.wait(60)
        assert read_apdu(head.accept(rig.pump).apdu(32)).value[0] == b"MMM0000012345678"


def test_more_is_allowed():
    stand_in = StandIn()
    with Rig(DIAL, stand_in) as rig:
        rig.model.set(PUSH, (0, b"192.168.1.9", 0), 3)
        rig.push()
        rig.until("not delivered")
    assert stand_in.dialled == [("192.168.1.9", 4059)]


def test_ciphered_m_bus():
    board = Board(presets.expand(MBUS))
    assert board.run(9900) == b""
    data = board.run(200)
    assert len(read_apdu(deciphered(data[9:254] + data[265:-2])).value) == 15


def test_shapes():
    with Rig(SHAPES) as rig:
        rig.push()
        body = rig.meter.server.account(32, 1).queue[0][1]
    register, rows = read_apdu(b"\x0f" + body).value
    assert (body[4:7], len(register), len(rows)) == (b"\0\1\2", 3, 4)


def test_version_2():
    with HeadEnd() as head, Rig(VERSION_2) as rig:
        rig.model.set(PUSH, (0, head.address.encode(), 0), 3)
        rig.push()
        assert head.accept(rig.pump).apdu(32)[:2] == b"\x0f\x40"


def test_mode_e():
    identification = Board(MODE_E).run(300, b"/?!\r\n").decode()
    assert f"`{identification[:-2]}` CR LF" in (ROOT / "docs/push.md").read_text()
