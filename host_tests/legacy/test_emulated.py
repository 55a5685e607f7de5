"""The legacy profiles on an emulated Pico with the stock image."""

import pytest

from legacy.test_vde_whole import every_service
from plcmeter_tools.concentrator import Ciphering, Client
from plcmeter_tools.concentrator.dase import AesGcm, DaseLink
from plcmeter_tools.concentrator.plus import PlusAssociation, PlusTransport
from plcmeter_tools.concentrator.plus_links import PlusHdlcLink
from plcmeter_tools.concentrator.vde import VdeClient
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import Pico
from support.emulated import MARKS
from support.uart import Uart

pytestmark = MARKS

MANAGER = 0x17


def boot(profile):
    """The default objects and clients on the UART, whose path takes the most stack."""
    legacy = {"vde": {"clients": [], "vaas": [{"name": MANAGER, "role": "manager"}]}, profile: {}}
    bundle = Bundle("pico", {"llc": [], "board": {"uart": {"baud": 115200}}, "legacy": legacy})
    pico = Pico(local_image(), bundle.files())
    assert "plcmeter: running" in pico.boot()
    return bundle, pico, Uart(pico)


def dase(link):
    return DaseLink(link, AesGcm(b"MMM00001"), bytes(range(16)))


def plus(link):
    key = bytes.fromhex("0123456789ABCDEF")
    return PlusAssociation(PlusTransport(link), MANAGER, key, management=True)


@pytest.mark.parametrize("carrier, sap", [(dase, 0x42), (plus, 0x51)], ids=["dase", "plus"])
def test_every_service_and_then_the_deepest_cosem_request(carrier, sap):
    bundle, pico, uart = boot(carrier.__name__)
    link = PlusHdlcLink(uart, 0, sap)
    link.connect()
    client = VdeClient(carrier(link))
    if carrier is plus:  # It has no unconfirmed services (IEC 62056-51 4.8).
        client.unconfirmed_write = client.write
    every_service(client)
    assert pico.execute("print(len(meter.get('1-0:99.2.0.255')))") == "1\n"
    assert pico.execute("print(meter.get('0-0:1.0.0.255', 3))") == "-60\n"

    link = PlusHdlcLink(uart, 0, 1)
    link.connect()
    keys = bundle.config["security"]
    client = Client(link, Ciphering(bytes(8), keys["encryption_key"], keys["authentication_key"]))
    client.associate()
    disconnect_script = bytes.fromhex("C301C1 0009 00000A006AFF 01 01 120001")
    client._expect(disconnect_script, bytes.fromhex("C701C1 00"))
    assert client.get(70, "0-0:96.3.10.255") is False
    print("free:", pico.execute("import gc; gc.collect(); print(gc.mem_free())"))
    assert pico.execute("print(meter._runner.last_error)") == "None\n"
