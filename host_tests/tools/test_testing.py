"""The fixtures that users' own tests get."""

import contextlib
import socket
import struct

import pytest

from plcmeter_tools.concentrator import ConversationError
from plcmeter_tools.testing import Feeder, serve_feeder, serve_meter
from support.stations import AARQ_PUBLIC


@pytest.fixture
def feeder():
    feeder = Feeder({"meters": [{"name": "house"}]})
    feeder.commission()
    return feeder


def all_are_answered(host, port, count):
    aarq = bytes.fromhex(AARQ_PUBLIC)
    with contextlib.ExitStack() as stack:
        lines = [
            stack.enter_context(socket.create_connection((host, port), 30)) for _ in range(count)
        ]
        for line in lines:
            line.sendall(struct.pack(">4H", 1, 16, 1, len(aarq)) + aarq)
            assert line.recv(999)[:6] == struct.pack(">3H", 1, 1, 16)


def test_a_served_meter_takes_many_clients():
    with serve_meter() as served:
        all_are_answered(served.host, served.port, 40)


def test_the_gateway_takes_many_clients(feeder):
    with serve_feeder(feeder) as gateway:
        all_are_answered(gateway.host, gateway.ports["house"], 8)


@pytest.mark.parametrize(
    ("step", "count", "time"), [(0.5, 2, "01"), (0.1, 30, "03"), (1.5, 3, "04")]
)
def test_fractions_of_a_second_add_up(step, count, time):
    with serve_meter() as served:
        for _ in range(count):
            served.wait(step)
        assert served.meter.model.get("0-0:1.0.0.255") == "2026-01-01 00:00:" + time


def test_fractions_of_a_slot_add_up(feeder):
    before = feeder.medium.seconds
    for _ in range(300):
        feeder.wait(0.01)
    assert feeder.medium.seconds - before == pytest.approx(3)


@pytest.mark.parametrize("seconds", [-1, float("nan"), float("inf")])
def test_time_only_goes_forward(feeder, seconds):
    with serve_meter() as served:
        for each in served, feeder:
            with pytest.raises(ValueError, match="0 or more seconds"):
                each.wait(seconds)


def test_a_refusal_gives_its_reason(feeder):
    with pytest.raises(ConversationError, match="refused: .*authentication-failure"):
        feeder.client("house", 32).associate(password=b"wrong")
    public = feeder.client("house")
    with pytest.raises(ConversationError, match="service-not-allowed"):
        public.get(8, "0-0:1.0.0.255")
    public.associate()
    with pytest.raises(ConversationError, match="read-write-denied"):
        public.get(3, "1-0:1.8.0.255")
    public.release()
    public.associate(short_names=True)
    with pytest.raises(ConversationError, match="read-write-denied"):
        public.read(0x128)
