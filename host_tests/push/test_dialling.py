"""Pushes by TCP and UDP, to listeners of the tests' own on loopback."""

import json
import socket
import threading

import pytest

from ports.served import GET_NAME, NAME, NAME_REPLY, RUNTIMES, Peer, Served, wrap
from push.rig import (
    CLOCK,
    ENERGY,
    PUSH,
    TCP,
    UDP,
    HeadEnd,
    Rig,
    ciphered,
    deciphered,
    read_apdu,
    settings,
)

both = pytest.mark.parametrize("service", [TCP, UDP], ids=["tcp", "udp"])


@both
def test_the_meter_calls_pushes_and_then_serves_the_connection(service):
    with HeadEnd(service) as head, Rig(settings(service, head.address)) as rig:
        rig.push()
        call = head.accept(rig.pump)
        apdu = call.apdu(32)
        name, _, energy = read_apdu(apdu).value
        assert (apdu[:5], name, energy) == (b"\x0f\0\0\0\1", NAME, rig.model.get(ENERGY))
        assert call.associate().ask(GET_NAME) == NAME_REPLY
        rig.until("delivered to " + head.address)
        rig.push()  # The connection and its association stay.
        assert call.apdu(32)[:5] == b"\x0f\0\0\0\2"
        assert call.ask(GET_NAME) == NAME_REPLY
        assert not rig.meter.server.account(32, 1).queued


@both
@pytest.mark.parametrize("runtime", RUNTIMES)
def test_serve_dials(runtime, service):
    with HeadEnd(service) as head:
        configuration = settings(service, f"localhost:{head.port}", period=1, client=16)
        with Served("--tcp", 0, *RUNTIMES[runtime], settings=configuration):
            call = head.accept()
            assert read_apdu(call.apdu(16)).value[0] == NAME
            assert call.apdu(16)[0] == 0x0F


def test_a_push_meets_the_policy_of_its_client_and_holds_only_what_that_may_read():
    for client, opened, energy in (1, deciphered, int), (16, bytes, type(None)):
        with HeadEnd() as head, Rig(settings(TCP, head.address, client=client)) as rig:
            rig.push()
            values = read_apdu(opened(head.accept(rig.pump).apdu(client))).value
            assert values[0] == NAME and isinstance(values[2], energy)


def test_a_refused_connection_is_tried_again_after_the_delay():
    with (
        HeadEnd(listening=False) as head,
        Rig(settings(TCP, head.address, number_of_retries=3, repetition_delay=30)) as rig,
    ):
        rig.push()
        rig.until("not delivered")
        rig.wait(30)
        rig.until("not delivered", 2)
        head.socket.listen()
        rig.wait(29)
        assert not rig.ports.timed and not rig.dialler.peers
        rig.wait(1)
        assert head.accept(rig.pump).apdu(32)[0] == 0x0F
        rig.until("delivered to", 3)
        rig.wait(1000)
        assert rig.setup.sent == 3


def test_after_the_last_try_it_waits_for_an_association():
    with (
        HeadEnd(listening=False) as head,
        Rig(settings(TCP, head.address, number_of_retries=1)) as rig,
    ):
        rig.push()
        rig.until("not delivered")
        account = rig.meter.server.account(32, 1)
        assert account.queued == 0
        rig.wait(1)
        rig.until("not delivered", 2)
        rig.wait(1000)
        assert (rig.setup.sent, account.queued) == (2, 1)


def test_a_datagram_that_bounces_has_failed():
    with HeadEnd(udp=True) as head, Rig(settings(UDP, head.address)) as rig:
        head.socket.connect(("127.0.0.1", head.port))  # Now it refuses all others.
        rig.push()
        rig.until("not delivered")


def test_it_dials_only_within_a_window():
    clock = [{"obis": CLOCK, "time": "2026-03-01 11:00:00"}]
    window = [["*-*-* 12:00:00", "*-*-* 13:00:00"]]
    with (
        HeadEnd() as head,
        Rig(settings(TCP, head.address, clock, communication_window=window)) as rig,
    ):
        rig.push()
        rig.wait(3599)
        assert rig.setup.sent == 0
        rig.wait(1)
        assert read_apdu(head.accept(rig.pump).apdu(32)).time.value.hour == 12


@pytest.mark.parametrize("hold", [0, 20])
def test_it_hangs_up_after_the_hold(hold):
    with HeadEnd() as head, Rig(settings(TCP, head.address, top={"dial": {"hold": hold}})) as rig:
        rig.push()
        call = head.accept(rig.pump)
        call.apdu(32)
        if hold:
            rig.wait(hold - 1)
            call.associate()
            rig.wait(hold - 1)
            assert call.ask(GET_NAME) == NAME_REPLY
            rig.wait(hold)
        assert call.recv() == b""


def test_a_head_end_that_hangs_up_is_called_again():
    with HeadEnd() as head, Rig(settings(TCP, head.address)) as rig:
        for count in 1, 2:
            rig.push()
            with head.accept(rig.pump) as call:
                assert call.apdu(32)[4] == count
            rig.until("has closed", count)
        assert not rig.traced("not delivered")


def test_a_meter_that_dials_itself_comes_to_rest():
    with Rig(settings(client=1)) as rig:
        port = rig.ports.add_tcp(rig.meter, 0)
        rig.model.set(PUSH, (TCP, b"127.0.0.1:%d" % port, 0), 3)
        rig.push()
        rig.until("an error is not answered")
        for _ in range(10):
            rig.pump()
        assert len(rig.traced("an error is not answered")) == 1


def test_a_slow_lookup_holds_up_no_client_and_starts_one_thread(monkeypatch):
    real, answer, asked = socket.getaddrinfo, threading.Event(), []

    def getaddrinfo(host, *args):
        if host == "hes.example":
            asked.append(host)
            answer.wait(30)
            host = "127.0.0.1"
        assert host == "127.0.0.1"
        return real(host, *args)

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    dial = {"dial": {"allow": ["HES.example"], "timeout": 1}}
    with HeadEnd() as head, Rig(settings(TCP, f"hes.example:{head.port}", top=dial)) as rig:
        rig.push()
        with Peer(rig.ports.add_tcp(rig.meter, 0), pump=rig.pump) as client:
            assert client.associate().ask(GET_NAME) == NAME_REPLY
        rig.until("timed out")
        rig.push()
        rig.pump()
        answer.set()
        assert head.accept(rig.pump).apdu(32)[0] == 0x0F
        assert len(asked) == 1


def version_2(head, client=32, **more):
    item = [3, ENERGY, 2, 0, [0, None], []]
    keys = {"class": "push_setup_v2", "push_object_list": [item], "push_client_sap": client}
    top = {"dial": {"timeout": 1}}
    return settings(TCP, head.address, top=top, push_operation_method=2, **keys, **more)


@pytest.mark.parametrize("client", [32, 1])
def test_a_confirmed_push_is_repeated_until_it_is_confirmed(client):
    opened, sealed = (deciphered, ciphered) if client == 1 else (bytes, lambda apdu, _: apdu)
    with HeadEnd() as head, Rig(version_2(head, client, number_of_retries=2)) as rig:
        rig.push()
        call = head.accept(rig.pump)
        assert opened(call.apdu(client))[:5] == b"\x0f\x40\0\0\1"
        call.send(wrap(sealed(b"\x10\x40\0\0\7\0", 1), client))
        rig.until("it was not confirmed")
        assert rig.model.get(PUSH, 13)[:2] == b"\xff\xff"
        rig.wait(1)
        assert opened(call.apdu(client))[:5] == b"\x0f\x40\0\0\2"
        call.send(wrap(sealed(b"\x10\x40\0\0\2\0", 2), client))
        rig.until("delivered to", 2)
        assert rig.model.get(PUSH, 13) == rig.model.clock.read(None, 2)[2:]
        rig.wait(100)
        assert rig.setup.sent == 2
        rig.device.invoke(None, rig.setup, 2, None)
        assert rig.model.get(PUSH, 13)[:2] == b"\xff\xff"


def test_the_delay_of_version_2_grows_up_to_its_maximum():
    with (
        HeadEnd(listening=False) as head,
        Rig(version_2(head, number_of_retries=4, repetition_delay=[10, 200, 50])) as rig,
    ):
        rig.push()
        for tries, delay in enumerate([10, 20, 40, 50], 1):
            rig.until("not delivered", tries)
            rig.wait(delay - 1)
            assert rig.setup.sent == tries
            rig.wait(1)
            assert rig.setup.sent == tries + 1


def test_faults_of_the_wrapper_reach_a_push():
    with HeadEnd() as head, Rig(settings(TCP, head.address, number_of_retries=1)) as rig:
        rig.meter.faults.add("wrapper.close", after=10, nth=1)
        rig.push()
        call = head.accept(rig.pump)
        assert (len(call.recv()), call.recv()) == (10, b"")
        rig.until("not delivered")
        rig.meter.faults.add("wrapper.delay", ms=50)
        rig.wait(1)
        assert head.accept(rig.pump).apdu(32)[0] == 0x0F
        rig.until("delivered to", 2)
        assert len(rig.traced("not delivered")) == 1


def test_the_trace_file_has_the_push(tmp_path):
    path = tmp_path / "trace.jsonl"
    with HeadEnd() as head:
        configuration = settings(TCP, head.address, period=1)
        with Served("--tcp", 0, "--trace-file", path, settings=configuration):
            apdu = head.accept().apdu(32)
    records = map(json.loads, path.read_text().splitlines())
    assert apdu.hex().upper() in [r["wire"] for r in records if r["layer"] == "apdu"]
