"""The preset `han`: read by the outside clients, and on an emulated Pico."""

import re

import pytest

from clients import outside
from plcmeter.meter import Meter
from plcmeter_tools import presets
from plcmeter_tools.concentrator import Client, HdlcLink
from plcmeter_tools.deploy.bundle import Bundle, default_settings
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from ports.served import CONTROL, NAME, SNRM, UA, Served, hdlc
from push.rig import CLOCK, ENERGY, gurux, hdlc_frames
from support.emulated import emulated, minimal
from support.uart import Uart

HAN = "0-6:25.9.0.255"


def han(*objects, **top):
    return presets.expand({"preset": "han", "logical_devices": [{"objects": [*objects]}], **top})


@pytest.mark.parametrize("client", outside.CLIENTS)
def test_an_outside_client_reads_every_readable_attribute(client):
    level = outside.LEVELS["gmac"]
    settings = han(
        {"obis": CLOCK, "time": "2026-06-10 12:00:00Z", "rate": 0},
        {"obis": HAN, "client": level.client},
        load={"history_days": 1},
        associations=[level.settings()],
    )
    twin = Meter(settings)
    with Served("--tcp", 0, "--pty", "--trace", settings=settings) as served:
        peer = outside.CLIENTS[client]("tcp", served.port("tcp"), level, False)
        with peer.session():
            values = {item[1:]: peer.read(*item) for item in peer.readable()}
        assert served.drops() == []
    assert len(values) > 200 and len(values["0.6.25.9.0.255", 2]) == 15
    for class_id, code, _, _ in twin.model.get(HAN):
        assert class_id != 3 or values[re.sub("[-:]", ".", code), 2] == twin.model.get(code)


def test_without_a_customer_port_no_client_gets_its_pushes():
    meter = Meter(han())
    meter.poll(5)
    setup = meter.model.devices[1].find(bytes([0, 6, 25, 9, 0, 255]))
    assert meter.server.account(32, 1).queued == 0
    setup.period = 0
    meter.model.devices[1].invoke(None, setup, 1, None)
    assert meter.server.account(32, 1).queued == 1


@emulated
def test_the_mode_e_opening_on_a_pico():
    bundle = minimal(llc=[], serial={"mode_e": True}, board={"uart": {}})
    pico = Pico(local_image(), bundle.files())
    assert "plcmeter: running" in pico.boot()
    uart = Uart(pico)
    for message, reply in (b"/?!\r\n", b"/MMM5\\2plcmeter\r\n"), (b"\x06252\r\n", b"\x06252\r\n"):
        uart.send(0, message)
        pico.wait_for(lambda: uart.received.endswith(b"\n"), 2)
        assert uart.received == reply
        uart.received.clear()
    pico.run_until(pico.seconds + 0.1)
    assert uart.request(0, hdlc(SNRM, client=32))[CONTROL] == UA


def test_a_pico_loads_each_layer_before_the_port_that_needs_them_all():
    order = Bundle("pico", han()).files()["lib/pages/modules"].decode().split()
    places = [order.index("plcmeter." + name) for name in ("cosem", "dlms", "ports")]
    assert places == sorted(places)


@emulated
@pytest.mark.parametrize("client", [32, 1])
def test_it_pushes_from_a_pico_beside_the_modem(client):
    settings = han({"obis": HAN, "client": client}, **default_settings("pico"))
    pico = Pico(local_image(), Bundle("pico", settings).files())
    assert "plcmeter: running" in pico.boot()
    received, moments = pico.uart_output[0], []
    for _ in range(2):
        pico.wait_for(lambda: received, 7)
        moments.append(pico.seconds)
        pico.run_until(pico.seconds + 3)
        listed, name, _, *readings = gurux(*hdlc_frames(bytes(received))).value
        assert (len(listed), name) == (15, NAME) and all(220 < v < 245 for v in readings[-3:])
        received.clear()
    assert 4.8 < moments[1] - moments[0] < 5.2
    link = HdlcLink(Uart(pico), 0, 32)
    link.connect()
    reader = Client(link)
    reader.associate(password=b"12345678")
    assert reader.get(3, ENERGY) - readings[2] in range(20)
    status = pico.execute("import gc; gc.collect(); print(gc.mem_free()); print(meter.status())")
    print(status)
    assert int(status.split()[0]) > 40000 and re.search(r"errors\W+0", status)
