"""Every fault and quirk, switched on in a fixture, changes what a client gets."""

import contextlib

import pytest

from clients import outside as o
from faults.catalogue import KINDS
from faults.everything import HLS_AARQ, OBJECT_LIST, RANGE, SETTINGS, ciphered
from plcmeter_tools.testing import serve_meter
from ports.served import SNRM, Peer, eventually, hdlc, wrap
from support.line_bench import AARQ

ON_THE_LINE = [name for name in KINDS if name.startswith(("phy.", "mac.", "llc.", "ciase."))]
# The conversation has only a wrong answer to a challenge, which stays wrong.
ON_SOCKETS = [name for name in KINDS if name not in [*ON_THE_LINE, "makers_hls"]]
KEYS = {
    "service_not_allowed": {"nth": 2},
    "phy.weaken": {"tone": "both", "db": 90},
    "phy.mute": {"tone": "both"},
    "phy.shift": {"bits": 180},
} | {name: {"ms": 60000} for name in ON_SOCKETS if name.endswith(".delay")}
SHOWING_LATER = "unconfirmed_in_i_frames", "answers_unconfirmed"  # than they first fire
UNCONFIRMED = "C0018100080000010000FF0200"


def conversation():
    """The kind of port and the message, for each step."""

    def tcp(client, *apdus):
        return [("tcp", wrap(bytes.fromhex(apdu), client)) for apdu in apdus]

    def frames(client, control, *apdus):
        return [("hdlc", hdlc(control, bytes.fromhex(apdu), client)) for apdu in apdus]

    keys = o.KEY, None, o.AUTHENTICATION_KEY
    ranges = [RANGE + ("090C07EA0101FF01000000" + d) * 2 + "0100" for d in ("FFC400", "8000FF")]
    return [
        *tcp(1, AARQ.replace("080101", "080109"), AARQ, "C301C100070100630100FF0200", *ranges),
        *tcp(1, OBJECT_LIST, "C002C100000001", UNCONFIRMED),
        *tcp(2, HLS_AARQ),
        *frames(1, SNRM, ""),
        *frames(1, 0x10, AARQ),
        *frames(1, 0x32, UNCONFIRMED),
        *frames(3, 0x13, ciphered(keys, 1), ciphered(keys, 2)),
        *tcp(1, "C301C100280000190900FF0100"),  # a push to client 3
        *frames(3, 0x13, ciphered(keys, 2)),
    ]


def converse(settings, name=None, steps=None):
    """Talk until the fault has fired. Returns the steps that took, and all that came back."""
    with contextlib.ExitStack() as stack:
        with serve_meter(settings, ports=["tcp", "hdlc"], trace=True) as served:
            peers = {kind: stack.enter_context(Peer(port)) for kind, port in served.ports.items()}
            assert eventually(lambda: len(served.trace) >= 2)
            if name:
                served.faults.add(name, **KEYS.get(name, {}))
            taken = 0
            for kind, message in conversation()[:steps]:
                before = len(served.trace)
                peers[kind].send(message)
                assert eventually(lambda: len(served.trace) > before)  # noqa: B023
                served.wait(1)
                taken += 1
                if name and name not in SHOWING_LATER and has_fired(served, name):
                    break
            assert not name or has_fired(served, name)
        return taken, [b"".join(iter(peer.recv, b"")) for peer in peers.values()]


def has_fired(served, name):
    return any(entry["fired"] for entry in served.faults.list() if name in entry.values())


def settings_for(name):
    return SETTINGS | ({"dlms": {"block_size": 126}} if name == "long_block_length" else {})


@pytest.mark.parametrize("name", ON_SOCKETS)
def test_on_the_ports_of_a_meter(name):
    steps, heard = converse(settings_for(name), name)
    assert heard != converse(settings_for(name), steps=steps)[1]


def test_without_a_fault_the_conversation_repeats():
    first, second = (converse(SETTINGS) for _ in range(2))
    assert first == second and all(first[1])


def test_makers_hls(plc_meter):
    level = o.LEVELS["hls"]
    served = plc_meter({"associations": [level.settings()]})
    with o.Gurux("tcp", served.port, level).session():
        served.faults.add("makers_hls")
    with pytest.raises(AssertionError), o.Gurux("tcp", served.port, level).session():
        pass
    assert has_fired(served, "makers_hls")


def ping(plc_feeder, fidelity, name=None):
    """The frames that answer a Ping, with their slots."""
    feeder = plc_feeder({"meters": [{"name": "house"}]}, fidelity=fidelity)
    record, meter = feeder.records["house"], feeder.meters["house"]
    if name:
        meter.faults.add(name, **KEYS.get(name, {}))
    record.concentrator.send(record.address, bytes.fromhex("90000119") + record.title)
    record.concentrator.wait(12)
    assert not name or has_fired(meter, name)
    return [(heard.slot, heard.frame.sdu) for heard in record.concentrator.inbox]


@pytest.mark.parametrize("name", ON_THE_LINE)
def test_on_the_line_of_a_feeder(plc_feeder, name):
    fidelity = "waveform" if name.startswith("phy.") else "subframe"
    usual = ping(plc_feeder, fidelity)
    assert len(usual) == 1 and ping(plc_feeder, fidelity, name) != usual
