"""The commands with --modem, over a pty with a simulated feeder behind it."""

import re
import signal
import subprocess
import sys

import pytest

from clients import outside
from plcmeter_tools.concentrator.modem import ModemPort
from plcmeter_tools.network import site
from plcmeter_tools.network.feeder import load
from plcmeter_tools.testing import Feeder
from support.command import plcmeter
from support.modem_pty import Board, terminal
from support.stations import mac_frame

SMALL = {"load": {"history_days": 1}}
CHAIN = {"meters": [{"count": 3, "loss": 30}], "config": SMALL}
COMMANDS = pytest.mark.parametrize("command", ["demo", "network", "sniff"])


def addresses(feeder):
    return sorted(meter.line.mac.address for meter in feeder.meters.values())


@pytest.mark.parametrize("latency", [0, 5])
def test_the_demo_reads_every_meter_and_can_be_run_again(latency):
    feeder = Feeder(CHAIN)
    with terminal(Board(feeder, latency)) as port:
        for how in "is registered", "was registered already":
            result = plcmeter("demo", "--modem", port)
            assert (result.status, result.err) == (0, ""), result.out
            assert f"meter 4D4D4D0000BC6150 {how} as 003" in result.out
            assert "3 of 3 meters were found, registered and read" in result.out
            assert result.out.count("HLS-GMAC and ciphering") == 3
    assert addresses(feeder) == [1, 2, 3]


@pytest.mark.parametrize(
    "meters",
    [None, [{"branches": 60, "loss": 20}], [{"loss": 30}, {"branches": 25, "loss": 30}]],
    ids=["built-in", "all alike", "hidden behind a repeater"],
)
def test_the_network_finds_meters_whose_number_it_does_not_know(meters):
    feeder = Feeder(meters and {"meters": meters, "config": SMALL})
    with terminal(Board(feeder)) as port:
        result = plcmeter("network", "--modem", port)
    count = len(feeder.meters)
    assert f"{count} of {count} meters registered and {count} read" in result.out
    assert (result.status, addresses(feeder)) == (0, list(range(1, count + 1)))
    for meter in feeder.meters.values():
        title = meter.config["system_title"].hex().upper()
        assert re.search(rf"^{meter.line.mac.address:03X} +{title} .* [\d,]+$", result.out, re.M)


def test_no_address_is_given_twice():
    meters = [{"config": {"mac": {"address": address}}} for address in (1, 6, None)]
    meters.append({"loss": 1, "config": {"mac": {"address": 900}, "ciase": {"alarms": [7]}}})
    feeder = Feeder({"meters": meters, "config": SMALL})
    with terminal(Board(feeder)) as port:
        result = plcmeter("network", "--modem", port, "--registered", 6)
    assert "4 of 4 meters registered and 4 read" in result.out
    assert addresses(feeder) == [1, 2, 6, 900]


def test_idle_meters_stay_registered(monkeypatch):
    feeder = Feeder({"meters": [{"config": SMALL | {"mac": {"not_addressed_timeout": 1}}}]})
    monkeypatch.setattr(site, "_KEEP_ALIVE", -1)
    with terminal(Board(feeder)) as port:
        modem = ModemPort(port)
        line = site.Site(modem, load({"meters": [{}], "max_credit": 0}, {}))
        line.commission()
        for _ in range(4):
            modem.hear(200)
            line.keep_alive()
        modem.close()
    assert addresses(feeder) == [1]


@pytest.mark.parametrize("command", ["demo", "network"])
def test_a_line_without_meters(command):
    with terminal(Board(Feeder({"meters": [{"loss": 99}]}))) as port:
        result = plcmeter(command, "--modem", port)
    assert result.status == 1 and "No meter answered" in result.out + result.err


@pytest.mark.parametrize("unplugged", [False, True])
def test_the_gateway_serves_an_outside_client_until_it_is_ended(monkeypatch, unplugged):
    monkeypatch.setattr(outside, "PATIENCE", 60)
    feeder = Feeder(CHAIN)
    board, gone = Board(feeder), []
    with terminal(lambda data, write: gone or board(data, write)) as port:
        command = [sys.executable, "-m", "plcmeter_tools", "network", "--modem", port]
        command += ["--gateway", "0", "--title", outside.TITLE.hex()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as process:
            try:
                line = next(x for x in process.stdout if x[:4] == "tcp " and x.endswith("003\n"))
                tcp = int(line.split()[1].removeprefix("127.0.0.1:"))
                with outside.DlmsCosem("tcp", tcp, outside.LEVELS["gmac"]).session() as peer:
                    assert peer.read(1, outside.NAME, 2) == b"MMM0000012345680"
                gone.append(True) if unplugged else process.send_signal(signal.SIGINT)
                errors = process.communicate(timeout=60)[1].splitlines()[1:]
            finally:
                process.kill()
    assert (process.returncode, errors) == (
        (2, [f"plcmeter: {port}: the modem was unplugged"]) if unplugged else (0, [])
    )


def test_the_sniffer_shows_frames_copies_and_damage_and_sends_nothing():
    concentrators = {
        "concentrators": [{}, {}],
        "crosstalk": [{"from": "A", "to": "B", "loss": 20}],
    }
    feeder = Feeder({"meters": [{"loss": 90}], **concentrators})
    discover = mac_frame("900001 1D 64 000A 00 00", destination=0xFFF, credit=0x24)
    other, board, senders = feeder.plug("A"), Board(feeder, 0, "B"), set()
    feeder.medium.on_burst = lambda slot, place, burst: senders.add(place)

    def run_slot():
        slot = feeder.medium.slot
        if slot % 8 in (1, 5):
            other.mac.send(discover if slot % 8 == 1 else discover[:-1] + b"\0", slot)
        feeder.medium.run_slot()

    board.run_slot = run_slot
    with terminal(board) as port:
        result = plcmeter("sniff", "--modem", port, "--count", 3)
        lines = plcmeter("sniff", "--modem", port, "--count", 2, "--hex")
    good, copy, damaged, _ = result.out.split("\n\n")
    assert good + "\n" == "slot 2, 100 dBuV\n" + plcmeter("decode", discover.hex()).out
    assert copy == "slot 3, 100 dBuV, a repetition with credit 0 of 1"
    assert damaged.startswith("slot 6, 100 dBuV, damaged\n") and "FCS" in damaged.splitlines()[-1]
    assert plcmeter("decode", stdin=lines.out).out.count("MAC frame") == 2
    assert (result.status, senders) == (0, {0})


def repl(data, write):
    if b"hello\r" in data:
        write(b"hello\r\nTraceback (most recent call last):\r\n")
        write(b"NameError: name 'hello' isn't defined\r\n>>> ")


@COMMANDS
@pytest.mark.parametrize(
    ("board", "cause"),
    [
        (lambda data, write: None, "nothing answers"),
        (repl, "at its REPL, so it is a meter"),
        (lambda data, write: data and write(b"\x1b[2J$GPGGA\r\n") and None, r"says '\x1b[2J$GP"),
        (lambda data, write: data and write(b"hello plcmeter=9 protocol=9\n") and None, "version"),
        (lambda data, write: data and write(b"hello plcmeter=9 protocol=1\n") and None, "tones"),
    ],
)
def test_a_board_that_is_no_modem(command, board, cause):
    with terminal(board) as port:
        assert plcmeter(command, "--modem", port, "--timeout", 0.5).refused(cause)


@COMMANDS
def test_a_missing_modem(command, tmp_path):
    assert plcmeter(command, "--modem", tmp_path / "ttyACM0").refused("No such file")


@COMMANDS
@pytest.mark.parametrize(
    ("end", "cause"),
    [
        (lambda write: True, "unplugged"),
        (lambda write: write(b"plcmeter: stopped\r\n>>> ") and None, "has stopped"),
    ],
)
def test_a_modem_that_goes_away(command, end, cause):
    board = Board(Feeder(CHAIN))

    def serve(data, write):
        return board(data, write) if board.requests < 6 else data and end(write)

    with terminal(serve) as port:
        result = plcmeter(command, "--modem", port)
    assert result.status == 2 and cause in result.err.splitlines()[-1]


def test_a_modem_that_falls_silent_or_is_in_use():
    board = Board(Feeder(CHAIN))
    with terminal(lambda data, write: board.requests < 1 and board(data, write)) as port:
        modem = ModemPort(port, 1)
        assert plcmeter("demo", "--modem", port).refused("another program")
        with pytest.raises(Exception, match="fallen silent"):
            modem.hear(1)
        modem.close()


def test_options_that_do_not_go_together():
    assert plcmeter("demo", "--title", "00").refused("--title needs --modem")
    assert plcmeter("demo", "--modem", "x", "--title", "00").refused("8 bytes")
    assert plcmeter("demo", "--modem", "x", "--ebn0", 0).refused("--ebn0")
    assert plcmeter("network", "--modem", "x", "--seed", 0).refused("--seed")
