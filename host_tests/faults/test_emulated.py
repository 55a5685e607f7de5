"""Faults switched on at the REPL of the default meter, on an emulated Pico."""

import json
import re

import pytest

from plcmeter_tools.bench.pico import day_range
from plcmeter_tools.concentrator import Ciphering, Client, HdlcLink
from plcmeter_tools.concentrator.initiator import ConversationError
from plcmeter_tools.deploy.bundle import Bundle, default_settings
from plcmeter_tools.emulator.bench import Bench
from plcmeter_tools.emulator.image import local_image
from plcmeter_tools.emulator.pico import EmulationError, Pico
from support.emulated import MARKS
from support.stations import TITLE
from support.uart import Uart

pytestmark = MARKS


def test_faults_at_the_repl():
    settings = default_settings("pico") | {"mac": {"address": 1}}
    settings["board"]["uart"] = {"baud": 115200}
    bundle = Bundle("pico", settings)
    pico = Pico(local_image(), bundle.files())
    assert "plcmeter: running" in pico.boot()

    def switch(*entries):
        code = "".join(f"meter.faults.add({entry!r})\n" for entry in entries)
        heap = pico.execute(code + "import gc, micropython; gc.collect(); micropython.mem_info()")
        print(entries, *re.findall(r"free: \d+|max free sz: \d+", heap), flush=True)

    # A connection that is open before the first fault.
    link = HdlcLink(Uart(pico), 0, 1)
    link.connect()
    keys = bundle.config["security"]
    client = Client(link, Ciphering(bytes(8), keys["encryption_key"], keys["authentication_key"]))
    client.associate()
    switch()
    assert pico.execute("import sys; print('plcmeter.faults' in sys.modules)") == "False\n"

    switch("security.jump", "sort_object_last")
    rows = client.get(7, "1-0:99.1.0.255", access=day_range(2025, 12, 31))
    assert len(rows) == 96 and len(rows[0][-1]) == 12

    switch({"fault": "dlms.delay", "ms": 400, "nth": 1}, {"fault": "hdlc.corrupt", "nth": 2})
    began = pico.seconds
    assert client.get(70, "0-0:96.3.10.255") is True
    assert pico.seconds - began > 0.4
    # The deepest request still has its stack.
    with pytest.raises(ConversationError, match="FCS"):
        client._expect(bytes.fromhex("C301C1 0009 00000A006AFF 01 01 120001"), b"")
    link.connect()
    client.associate()
    assert client.get(70, "0-0:96.3.10.255") is False

    switch({"fault": "phy.shift", "bits": 3}, {"fault": "phy.weaken", "db": 3})
    bench = Bench(bundle, pico)
    line, lateness = bench.line, []
    receive = line.receive
    line.receive = lambda *args: (lateness.append(line.lateness()), receive(*args))
    bench.concentrator.ping(1, bytes.fromhex(TITLE))
    assert lateness == [pytest.approx(3, abs=0.3)]
    state = "[each['fired'] for each in meter.faults.list()][1:], runner.last_error, port.late"
    assert bench.evaluate(f"({state})") == ([1, 1, 1, 1, 1], None, 0)

    # At boot: from what flashing has checked, and from a file that the board checks itself.
    small = {"llc": [], "associations": [{"client": 16}], "logical_devices": [{"objects": []}]}
    files = Bundle("pico", small | {"faults": [{"fault": "hdlc.drop", "chance": 1}]}).files()
    files["other.json"] = json.dumps(small | {"faults": ["wrapper.drop"]}).encode()
    pico = Pico(local_image(), files)
    assert "plcmeter: running" in pico.boot()
    with pytest.raises(EmulationError, match="still waiting"):
        HdlcLink(Uart(pico), 0, 16).connect()
    assert pico.execute("print(meter.faults.list()[0]['fired'])") == "1\n"
    refusal = pico.execute("meter.start('other.json')")
    assert "not started: other.json: wrapper.drop cannot show here" in refusal
