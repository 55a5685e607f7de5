"""A ciphered broadcast reaches each logical device, once (IEC 62056-5-3, 7.3.2)."""

import pytest

from dlms.peer import NUMBER, OBJECTS, TITLE, H, Secure, aarq, initiate, manager, set_, size
from plcmeter.link.wrapper import Wrapper
from support.line_bench import Bench, hdlc

BROADCAST_KEY = bytes(range(80, 96))
SAPS = 1, 17, 18
ADDRESS = 1


class Devices(Bench):
    """Three logical devices, and a client that sends to all of them or to one."""

    def __init__(self, link, **account):
        account["ciphering"] = "authenticated_encrypted"
        super().__init__(
            mac={"address": ADDRESS, "objects": False},
            security={"broadcast_key": BROADCAST_KEY.hex()},
            logical_devices=[{"sap": sap, "objects": OBJECTS[1:2]} for sap in SAPS],
            associations=[manager(sap=sap, **account)[0] for sap in SAPS],
        )
        self.link = link
        self.wrapper = Wrapper(self.meter.env.trace, self.meter.server)

    def broadcast(self, apdu, sap=0x7F):
        if self.link == "wrapper":
            head = H(f"0001 0001 {sap:04X} {len(apdu):04X}")
            assert self.wrapper.receive(head + apdu) is None
        elif self.link == "llc":
            assert self.send(f"90{0xFF if sap == 0x7F else sap:02X}01{apdu.hex()}") == []
        else:
            assert self.send(hdlc(0x13, "E6E600" + apdu.hex(), f"{sap << 1:02X}FF", "03")) == []

    def values(self):
        devices = self.meter.model.devices
        return [devices[sap].find(NUMBER[2:]).read(None, 2)[1] for sap in SAPS]


@pytest.mark.parametrize("link", ["wrapper", "llc", "hdlc"])
@pytest.mark.parametrize("key", [None, BROADCAST_KEY])
@pytest.mark.parametrize("opening", ["pre-established", "by broadcast"])
@pytest.mark.parametrize("form", ["LN", "SN", "general", "block"])
def test_each_device_carries_it_out_and_none_a_replay(link, key, opening, form):
    client, naming = Secure(None, 0x70 if key else 0x30), "SN" if form == "SN" else "LN"
    if opening == "pre-established":
        meter = Devices(link, naming=naming, pre_established=True, client_title=TITLE.hex())
    else:
        meter = Devices(link)
        request = client.protect(initiate(confirmed=False), key=key)
        meter.broadcast(aarq(4 if form == "SN" else 3, title=TITLE, request=request))

    def write(number):
        value = bytes([0x11, number])
        plain = H("16 01 020108 01") + value if form == "SN" else set_(NUMBER, value, invoke=0x81)
        apdu = client.protect(plain, key=key, general=TITLE if form == "general" else None)
        return H("E0 80 0001 0000") + size(len(apdu)) + apdu if form == "block" else apdu

    first, second = write(1), write(2)
    meter.broadcast(first)
    assert meter.values() == [1, 1, 1]
    meter.broadcast(second)
    meter.broadcast(first)
    assert meter.values() == [2, 2, 2]
    before = len(meter.drops)
    meter.broadcast(second)
    assert ["is not above" in text for text in meter.drops[before:]] == [True] * 3


@pytest.mark.parametrize("link", ["llc", "hdlc"])
def test_what_was_for_one_device_cannot_be_replayed_to_the_others(link):
    meter = Devices(link, naming="LN", pre_established=True, client_title=TITLE.hex())
    request = Secure(None).protect(set_(NUMBER, H("1101"), invoke=0x81))
    meter.broadcast(request, 17)
    meter.broadcast(request)
    assert meter.values() == [7, 1, 7]
