"""Bugs planted in the firmware, which the targets must notice from their seeds alone."""

import importlib.util
import os
import subprocess
import sys

import pytest

from dlms.peer import get
from fuzz import driver, harness, talks
from fuzz.client import Client
from fuzz.guarded import PLAIN_MANAGER, PRIVATE, guarded
from plcmeter.codec import axdr
from plcmeter.cosem.model import LogicalDevice, Model
from plcmeter.cosem.timetable import Timetable
from plcmeter.dlms import association, ciphering, control, errors, keys, ln
from plcmeter.link import hdlc_frame, mac_frame
from plcmeter.link.wrapper import Wrapper
from plcmeter.phy.modem import Modem
from plcmeter.station.powerline import PowerLine


def broken(*_):
    return [][0]


def nothing(*_):
    return None


def always(*_):
    return True


def unbarred(who, obj, *_):
    return who.account.device


def leaky(who, reader):
    return b"\xc4\1\xc1\0\x09\x0c" + PRIVATE


def meddling(who, reader):
    who.account.secret = b"changed"


def oversized(who, reader):
    return b"\xc4" + bytes(300)


PLANTED = [
    ("outsider", LogicalDevice, "require", nothing, "changed without the right|could|given out"),
    ("outsider", association.Association, "enter", unbarred, "given out|could|changed"),
    ("outsider", ln, "serve", leaky, "given out"),
    ("outsider", ln, "serve", meddling, "changed without the right"),
    ("outsider", ln, "find", broken, "swallowed.*IndexError"),
    ("outsider", errors, "error_apdu", broken, "counted but not traced"),
    ("acse", control, "_authenticate", nothing, "let in|given out"),
    ("wrapper", control, "equal", always, "let in|given out|changed"),
    ("wrapper", Wrapper, "_parse", broken, "index"),
    ("hdlc", control, "equal", always, "let in|given out|changed"),
    ("hdlc", hdlc_frame, "parse_parameters", broken, "index"),
    ("line", control, "equal", always, "let in|given out|changed"),
    ("line", mac_frame.Reassembler, "add", broken, "index"),
    ("ciphered", keys.Keys, "accept", nothing, "replay"),
    ("ciphered", association.Association, "check_policy", nothing, "forged|in plain"),
    ("manager", Model, "poll", broken, "index"),
    ("manager", ln, "serve", oversized, "PDU size"),
    ("manager", Timetable, "start", broken, "index"),
    ("axdr", axdr.Reader, "data", lambda _: b"", "assert|^$"),
    ("samples", PowerLine, "receive", broken, "index"),
    ("samples", Modem, "_call", broken, "index"),
]


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "bug", "complaint"),
    PLANTED,
    ids=[f"{name}-{attribute}-{bug.__name__}" for name, _, attribute, bug, _ in PLANTED],
)
def test_a_planted_bug_is_found(monkeypatch, name, owner, attribute, bug, complaint):
    target = harness.load(name)
    seeds = target.seeds()
    for seed in {seed[:1] for seed in seeds}:
        target.run(seed)  # The meters are built while they are still sound.
    monkeypatch.setattr(owner, attribute, bug)
    with pytest.raises((AssertionError, IndexError), match=complaint):
        for seed in seeds:
            target.run(seed)


def test_a_forgery_is_found(monkeypatch):
    target = harness.load("ciphered")
    mode, apdu = harness.steps(target.seeds()[0])[:2]
    forged = harness.join(mode, apdu[:-14] + bytes([apdu[-14] ^ 1]) + apdu[-13:])
    target.run(forged)
    monkeypatch.setattr(ciphering, "equal", always)
    with pytest.raises(AssertionError, match="forged"):
        target.run(forged)


def test_a_read_that_shows_no_known_value_is_found(monkeypatch):
    target = harness.load("outsider")
    data = harness.join(b"\0", b"\0" + get(talks.DISCONNECTOR))
    target.run(data)
    monkeypatch.setattr(LogicalDevice, "require", nothing)
    with pytest.raises(AssertionError, match="client 16 could read"):
        target.run(data)


def test_a_hang_is_found_though_the_meter_catches_exceptions(monkeypatch):
    def endless(*_):
        while True:
            pass

    client = Client(guarded(), PLAIN_MANAGER).open(False)
    monkeypatch.setattr(ln, "serve", endless)
    with pytest.raises(harness.Hang):
        harness.timed(client.send, get(talks.NAME), 0.05)


def test_no_input_leaves_anything_for_the_next():
    target = harness.load("manager")

    def outcome(seed):
        target.run(seed)
        rig = target._rig(seed[0] & 0x17)
        return rig.state(), rig.store.contents(), rig.drops[:], rig.meter.env.now

    seeds = target.seeds()[::3]
    assert [outcome(seed) for seed in seeds] == [outcome(seed) for seed in seeds[::-1]][::-1]


def test_the_shares_add_up():
    assert driver.shares({"a": 2, "b": 0.5, "c": 0.5}, 100) == {"a": 67, "b": 17, "c": 17}


_PLANT = """
from plcmeter.codec import axdr
form = axdr._form
axdr._form = lambda tag: [][0] if tag == 7 else form(tag)
"""


@pytest.mark.skipif(not importlib.util.find_spec("atheris"), reason="`make fuzz` installs atheris")
def test_the_driver_stores_a_finding_and_fails(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(_PLANT)
    path = os.pathsep.join([str(tmp_path), str(harness.FOLDER.parent)])
    command = [sys.executable, "-m", "fuzz.driver", "axdr", "--folder=work", "--findings=found"]
    done = subprocess.run(
        command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": path}, capture_output=True
    )
    (finding,) = (tmp_path / "found" / "axdr").iterdir()
    assert (done.returncode, finding.name.encode() in done.stdout) == (1, True)
    assert finding.read_text().startswith("# IndexError")
