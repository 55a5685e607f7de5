"""Events, a limiter and an association's own keys on an emulated Pico, with its short stack."""

from plcmeter_tools.concentrator import Ciphering, Client, ConnectionlessLink
from plcmeter_tools.concentrator.tour import ADDRESS, Tour
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.emulator.bench import Bench
from support.emulated import emulated

KEY = bytes(range(100, 116))
SCRIPTS, ALARMS, COUNT = "0-0:10.0.106.255", "0-0:97.98.0.255", "0-0:96.7.21.255"
SECURED = {"role": "manager", "authentication": "hls_gmac", "ciphering": "authenticated_encrypted"}
OBJECTS = [
    {"class": "data", "obis": ALARMS, "value": 0},
    {"class": "data", "obis": COUNT, "value": 0},
    {
        "class": "limiter",
        "obis": "0-0:17.0.0.255",
        "monitored_value": [1, COUNT, 2],
        "threshold_normal": 1,
        "actions": [[SCRIPTS, 2], [SCRIPTS, 1]],
    },
]
SETTINGS = {
    "dlms": {"association_version": 3},
    "security": {"setup_version": 1},
    "associations": [
        {"client": 16},
        {"client": 32, "role": "reader", "authentication": "lls", "password": "12345678"},
        {"client": 1} | SECURED,
        {"client": 2, "keys": {"encryption_key": KEY.hex()}} | SECURED,
    ],
    "logical_devices": [{"default_objects": True, "objects": OBJECTS}],
    "events": {
        "alarm": {"register": ALARMS, "push": "0-0:25.9.0.255"},
        "routes": [{"on": [62, "tamper"], "alarm": 13, "counter": COUNT}],
    },
}


def test_the_default_meter_is_spared_them():
    added = Bundle("pico", SETTINGS).modules() - Bundle("pico", {}).modules()
    assert {"events", "monitor", "own_keys", "later_versions"} <= {
        name.rpartition(".")[2] for name in added
    }


@emulated
def test_a_disconnection_raises_an_alarm_and_the_limiter_acts_on_an_event():
    bundle = Bundle("pico", SETTINGS)
    bench = Bench(bundle)
    concentrator = bench.concentrator
    Tour(concentrator, bundle.config, lambda text: None).commission()
    secrets = KEY, bundle.config["security"]["authentication_key"]
    link = ConnectionlessLink(concentrator, ADDRESS, 2)
    client = Client(link, Ciphering(concentrator.title, *secrets))
    client.associate()
    client._expect(bytes.fromhex("C301C1 0009 00000A006AFF 01 01 120001"), b"\xc7\1\xc1\0")
    assert (client.get(1, ALARMS), client.get(70, "0-0:96.3.10.255")) == (1 << 13, False)
    bench.evaluate("meter.event('tamper')")
    assert client.get(1, COUNT) == 2
    assert [client.get(70, "0-0:96.3.10.255") for _ in range(3)][-1] is True
    assert bench.evaluate("runner.meter.line.ciase.alarms") == [1]
    assert bench.evaluate("runner.last_error") is None
