"""The shared verbs at a board's REPL."""

from plcmeter.board import reports
from plcmeter.meter import Meter
from plcmeter_tools.deploy.bundle import Bundle
from plcmeter_tools.emulator.bench import Bench
from support.emulated import emulated


def test_objects_are_scaled_in_digits():
    registers = [
        {"class": "register", "obis": f"1-0:9.8.{i}.255", "value": value, "scaler_unit": scale}
        for i, (value, scale) in enumerate(
            [(-5, [-3, 33]), (4294967295, [-1, 30]), (7, [2, 13]), ("text", [0, 30])]
        )
    ]
    rows = reports.objects(Meter({"logical_devices": [{"objects": registers}]}))
    shown = [text.split(None, 4)[4] for code, text in rows if code.startswith("1-0:9.8.")]
    assert shown == ["-0.005 A", "429496729.5 Wh", "700 (unit 13)", "'text'"]


def test_a_running_meter_does_not_hold_their_code():
    for board in "pico", "esp32":
        bundle = Bundle(board, {})
        passing = {"plcmeter.verbs", "plcmeter.board.reports"}
        assert passing <= bundle.modules() and not passing & set(bundle.preloaded())


@emulated
def test_on_an_emulated_pico():
    pico = Bench(Bundle("pico", {})).pico
    pico.execute("meter.set('1-0:32.7.0.255', 2305)")
    assert "1-0:32.7.0.255        sap 1   class 3   230.5 V" in pico.execute("meter.objects()")
    assert "reader, lls, 0 open" in pico.execute("meter.associations()")
    assert "free heap" in pico.execute("meter.status()")
    pico.execute("meter.clock('2030-01-01 00:00'); meter.push()")
    assert pico.execute("print(meter.clock(advance=3600))").startswith("2030-01-01 01:00")
    refused = "try: meter.push('1-0:1.8.0.255')\nexcept meter.MeterError as e: print(e)"
    assert pico.execute(f"exec({refused!r})") == "there is no push setup 1-0:1.8.0.255\n"
    left = "import sys; print([m for m in sys.modules if 'verbs' in m or 'reports' in m])"
    assert pico.execute(left) == "[]\n"
    assert "running" in pico.execute("meter.reset()")
