"""A chosen error for one object, a frame that lacks a byte, and a reply that is cut off."""

import pytest

from plcmeter.meter import Meter
from ports.served import (
    CONTROL,
    GET_NAME,
    GET_TIME,
    NAME_REPLY,
    RUNTIMES,
    SNRM,
    UA,
    Peer,
    Served,
    aarq,
    hdlc,
    wrap,
)

NAME = "0-0:42.0.0.255"
WHOLE = bytes.fromhex("0001 0001 0010 0016") + NAME_REPLY
H = bytes.fromhex


@pytest.mark.parametrize(("result", "code"), [(11, 11), ("temporary_failure", 2), (None, 250)])
def test_an_error_for_one_object_spares_the_rest_of_a_list(plc_meter, result, code):
    served = plc_meter()
    served.faults.add("dlms.error", object=NAME, **({"result": result} if result else {}))
    with Peer(served.port) as peer:
        peer.associate(32)
        assert peer.ask(GET_NAME, 32) == H("C401C101") + bytes([code])
        reply = peer.ask(H("C003C102") + GET_NAME[3:] + GET_TIME[3:], 32)
        assert reply[:9] == H("C403C10201") + bytes([code]) + H("00090C")
        served.faults.clear()
        assert peer.ask(GET_NAME, 32) == NAME_REPLY


def test_a_write_or_a_method_that_fails_is_not_carried_out():
    text, switch = "0-0:96.13.0.255", "0-0:96.3.10.255"
    faults = [{"fault": "dlms.error", "object": each, "result": 1} for each in (text, switch)]
    meter = Meter({"associations": [{"client": 1, "role": "manager"}], "faults": faults})
    channel = meter.server.open_channel()
    channel.receive(1, 1, aarq())
    assert channel.receive(1, 1, H("C101C1 0001 0000600D00FF 0200 090141")) == H("C501C101")
    assert channel.receive(1, 1, H("C301C1 0046 000060030AFF 01 010F00")) == H("C701C10100")
    assert (meter.model.get(text), meter.model.get(switch)) == (b"", True)
    with pytest.raises(ValueError, match="result: expected one of hardware-fault"):
        meter.faults.add("dlms.error", result="bad")


@pytest.mark.parametrize(("keys", "at"), [({}, 15), ({"at": 0}, 0), ({"at": 999}, 29)])
def test_a_message_lacks_a_byte(plc_meter, keys, at):
    served = plc_meter()
    served.faults.add("wrapper.lose_byte", object=NAME, nth=1, **keys)
    with Peer(served.port) as peer:
        peer.associate().send(wrap(GET_NAME) * 2)
        assert peer.exactly(59) == WHOLE[:at] + WHOLE[at + 1 :] + WHOLE


@pytest.mark.parametrize(("keys", "size"), [({}, 15), ({"after": 0}, 0), ({"after": 99}, 30)])
def test_the_connection_is_closed_in_mid_reply(plc_meter, keys, size):
    served = plc_meter()
    served.faults.add("wrapper.close", object=NAME, nth=1, **keys)
    served.faults.add("dlms.delay", object=NAME, ms=20)
    with Peer(served.port) as peer:
        peer.associate().send(wrap(GET_NAME))
        assert (peer.exactly(size), peer.recv()) == (WHOLE[:size], b"")
    with Peer(served.port) as peer:
        assert peer.associate().ask(GET_NAME) == NAME_REPLY


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_both_on_hdlc(runtime):
    faults = [{"fault": "hdlc.lose_byte", "nth": 2, "at": 9}, {"fault": "hdlc.close", "nth": 3}]
    with (
        Served("--hdlc", 0, *RUNTIMES[runtime], settings={"faults": faults}) as served,
        Peer(served.port("hdlc")) as peer,
    ):
        peer.send(hdlc(SNRM))
        whole = peer.frame()
        assert whole[CONTROL] == UA
        peer.send(hdlc(SNRM))
        assert peer.exactly(len(whole) - 1) == whole[:9] + whole[10:]
        peer.send(hdlc(SNRM))
        half = len(whole) // 2
        assert (peer.exactly(half), peer.recv()) == (whole[:half], b"")
