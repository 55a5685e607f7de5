"""The concentrator drives every service of IEC 61334-4-41 through the DASE, over waveforms."""

import pytest

from legacy.dase_peer import (
    CLIENT,
    DEDICATED_KEY,
    GLOBAL_KEY,
    TITLE,
    VAA,
    Peer,
    audt,
    initiate,
    settings,
    write,
)
from plcmeter.codec import axdr
from plcmeter.meter import Meter
from plcmeter_tools.concentrator import Concentrator, ConnectionlessLink, ConversationError
from plcmeter_tools.concentrator.dase import AesGcm, DaseLink
from plcmeter_tools.concentrator.vde import (
    Component,
    Detailed,
    ServiceError,
    VdeClient,
    data_set_image,
)
from plcmeter_tools.line import Line

GROUP, ALL_CONFIGURED = 0xE05, 0xFFC
NUMBER, PAIR, TEXT = 0x108, 0x208, 0x308
LIST, BOX, TASK, DATA_SET = 0x0001, 0x0002, 0x0003, 0x0004


def configuration(anonymous):
    values = (
        {"unsigned": 7},
        {"structure": [{"unsigned": 1}, {"unsigned": 2}]},
        {"octet-string": "00" * 3},
    )
    objects = [
        {"class": "data", "obis": f"0-0:96.1.{i}.255", "short_name": 0x100 * (i + 1), "value": v}
        for i, v in enumerate(values)
    ]
    legacy = settings(anonymous)
    legacy["vde"] |= {
        "lists": [{"name": LIST, "variables": [NUMBER, TEXT]}],
        "data_set": {"variables": [NUMBER]},
        "tasks": [{"name": TASK, "report": "data_set"}],
    }
    return {
        "mac": {"address": 1, "groups": [GROUP], "objects": False},
        "associations": [{"client": 16}],
        "logical_devices": [{"objects": objects}],
        "legacy": legacy,
    }


def unsigned(number):
    return axdr.encode(axdr.U8, number)


def every_service(connect, key):
    """`connect(address)` gives a client. `key` is the dedicated key, or None."""
    client = connect(1)
    assert client.initiate(dedicated_key=key, max_pdu=64).vaa_name == VAA
    status = client.get_status(identify=True)
    assert (status["vaas"], status["vendor_name"]) == ([VAA], "plcmeter")
    assert client.get_name_list()[:6] == [LIST, BOX, TASK, DATA_SET, VAA, 0x100]
    assert client.get_variable_attribute(PAIR)["type"] == (axdr.U8, axdr.U8)

    second = Detailed(PAIR, Component(1))
    assert client.write({NUMBER: unsigned(8), second: unsigned(3)}) == [None, None]
    assert client.read(LIST, second) == [8, bytes(3), 3]
    client.unconfirmed_write({BOX: axdr.encode((axdr.OCTETS, axdr.U8, axdr.U16), (b"hi", 0, 0))})
    assert client.read(BOX)[0][:2] == (b"hi", 1)
    assert client.change_scope(True, [PAIR]) == [None]
    assert client.get_variable_attribute(PAIR)["scope"] == "vaa-specific"

    client.start(TASK)
    assert client.fetch_report().values == {NUMBER: 8}
    assert client.fetch_report() is None
    client.stop(TASK)
    assert client.get_ti_attribute(TASK)["state"] == "stopped"
    client.resume(TASK)

    # Two segments each way. The load takes the running task's data set from under it.
    image = data_set_image({NUMBER: unsigned(9), TEXT: axdr.encode(axdr.OCTETS, b"x" * 60)})
    assert client.load(DATA_SET, image, "new") == "ready"
    assert client.get_data_set_attribute(DATA_SET)["content"] == "new"
    assert client.upload(DATA_SET) == image
    with pytest.raises(ServiceError, match="unusable"):
        client.start(TASK)
    client.make_usable(TASK)
    assert client.get_ti_attribute(TASK)["state"] == "stopped"

    for address, number in (GROUP, 10), (ALL_CONFIGURED, 11):
        everyone = connect(address)
        everyone.initiate(dedicated_key=key and key[::-1], response_allowed=False)
        everyone.unconfirmed_write({NUMBER: unsigned(number)})
        everyone.abort()
        assert client.read(NUMBER) == [number]

    client.abort()
    with pytest.raises(ConversationError, match="no response"):
        client.get_status()


@pytest.mark.parametrize("ciphering", ["none", "global", "dedicated"])
def test_every_service_over_waveforms(ciphering):
    meter = Meter(configuration(anonymous=ciphering == "none"))
    concentrator = Concentrator(Line(meter), TITLE)
    algorithm = None if ciphering == "none" else AesGcm(TITLE)
    services, tags = set(), set()

    class Link(DaseLink):
        def send(self, pdu):
            services.add(pdu[0] or pdu[1])
            super().send(pdu)

    class Llc(ConnectionlessLink):
        def send(self, apdu):
            tags.add(apdu[0])
            super().send(apdu)

    def connect(address):
        return VdeClient(Link(Llc(concentrator, address, CLIENT), algorithm, GLOBAL_KEY))

    every_service(connect, DEDICATED_KEY if ciphering == "dedicated" else None)
    assert services == {*range(1, 20), 21, 22}
    form = {"none": 0, "global": 32, "dedicated": 64}[ciphering]
    assert tags >= {0xAF, *(form + tag for tag in (0, 2, 3, 4, 5, 6, 21, 22))}
    assert meter.model.get("0-0:96.1.2.255") == b"x" * 60


def test_5_15_each_group_has_a_context_of_its_own():
    peer = Peer(settings(anonymous=True), mac={"groups": [0xE00, 0xE01]})
    peer.data(audt(initiate(allowed=False)), destination=0xE00)
    for to, number in (0xE01, 7), (0xFFF, 7), (0xE00, 9):
        peer.data(write(9, 0x16), destination=to)
        assert peer.number == number
