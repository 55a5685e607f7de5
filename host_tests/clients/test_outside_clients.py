"""dlms-cosem, gurux-dlms and pydlms against `plcmeter serve`, over real sockets and a pty."""

import contextlib
from datetime import timedelta

import pytest

from clients import outside as o
from clients.outside import CLIENTS, LEVELS
from plcmeter.meter import Meter
from ports.served import ALL_PORTS, NAME, RUNTIMES, Served

NEW_KEY = bytes(range(100, 116))
START = o.utc(2026, 3, 9, 18)

# The levels that each client has. Gurux fails an assertion of its own when it ciphers SN.
BY_LN = {
    "dlms-cosem": ["none", "lls", "hls", "gmac", "lls-ciphered"],
    "gurux": list(LEVELS),
    "pydlms": list(LEVELS),
}
BY_SN = {"gurux": [name for name in LEVELS if not LEVELS[name].control], "pydlms": list(LEVELS)}


def settings(short_names=False):
    """The default objects with a stopped clock, so that every value can be foretold."""
    clock = {"obis": o.CLOCK, "time": "2026-03-10 12:00:00Z", "rate": 0}
    return {
        "logical_devices": [{"default_objects": True, "objects": [clock]}],
        "load": {"history_days": 1},
        "associations": [level.settings() for level in LEVELS.values()],
        # Neither client that has short names can join Read blocks.
        "dlms": {"block_size": 65535} if short_names else {},
    }


@pytest.fixture(scope="module")
def server():
    running = {}
    with contextlib.ExitStack() as stack:

        def get(runtime="cpython", short_names=False):
            if (runtime, short_names) not in running:
                served = Served(
                    *ALL_PORTS, "--trace", *RUNTIMES[runtime], settings=settings(short_names)
                )
                running[runtime, short_names] = stack.enter_context(served)
            return running[runtime, short_names]

        yield get


@pytest.fixture(scope="module")
def twin():
    return Meter(settings())


@contextlib.contextmanager
def session(served, client, kind, level, short_names=False, **options):
    """Fails if the meter dropped or refused anything."""
    since = len(served.errors())
    peer = CLIENTS[client](kind, served.port(kind), LEVELS[level], short_names, **options)
    with peer.session():
        yield peer
    assert served.drops(since) == []


def readable(meter, level, short_names):
    account = meter.server.account(LEVELS[level].client, 1)
    return sorted(
        (obj.class_id, ".".join(map(str, obj.logical_name)), attribute)
        for obj in account.device.objects
        for attribute in range(1, obj.attribute_count + 1)
        if obj.class_id != (15 if short_names else 12)
        and account.device.rights(account_view(account), obj, attribute) in (1, 3, 4, 6)
    )


def account_view(account):
    return type("Who", (), {"role": account.role, "client": account.client, "account": account})


def read_everything(peer, twin, level, short_names):
    listed = peer.readable()
    assert sorted(listed) == readable(twin, level, short_names)
    values = {item[1:]: peer.read(*item) for item in listed}
    assert values[o.NAME, 2] in (NAME, NAME.decode())
    if level != "none":
        assert len(values) > 100
        assert values[o.ENERGY, 2] == twin.model.get(o.ENERGY) > 0
        assert len(values[o.PROFILE, 2]) == values[o.PROFILE, 7] == 96


def passes():
    for short_names, table in (False, BY_LN), (True, BY_SN):
        for client, levels in table.items():
            for level in levels:
                yield "cpython", client, "tcp", level, short_names
            for level in "lls", "gmac" if "gmac" in levels else "sha1":
                yield "cpython", client, "hdlc", level, short_names
    for client in CLIENTS:
        yield "cpython", client, "pty", "lls", False
    yield "cpython", "gurux", "udp", "lls", False
    yield "micropython", "dlms-cosem", "tcp", "gmac", False
    yield "micropython", "gurux", "pty", "sha1", True
    yield "micropython", "pydlms", "hdlc", "gmac", True
    yield "micropython", "pydlms", "udp", "gmac", False


def naming(value):
    return ("LN", "SN")[value] if isinstance(value, bool) else None


@pytest.mark.parametrize("runtime, client, kind, level, short_names", list(passes()), ids=naming)
def test_reads_every_readable_attribute(server, twin, runtime, client, kind, level, short_names):
    with session(server(runtime, short_names), client, kind, level, short_names) as peer:
        read_everything(peer, twin, level, short_names)


@pytest.mark.parametrize(
    "client, short_names", [(c, False) for c in BY_LN] + [(c, True) for c in BY_SN], ids=naming
)
def test_associates_at_each_level_on_hdlc(server, client, short_names):
    for level in (BY_SN if short_names else BY_LN)[client]:
        with session(server("cpython", short_names), client, "hdlc", level, short_names) as peer:
            assert peer.read(1, o.NAME, 2) in (NAME, NAME.decode())


@pytest.mark.parametrize("client", CLIENTS)
def test_reads_the_meter_as_it_is_shipped(client):
    with Served("--tcp", 0, "--trace") as served, session(served, client, "tcp", "gmac") as peer:
        listed = peer.readable()
        assert sorted(listed) == readable(Meter(), "gmac", False)
        values = {item[1:]: peer.read(*item) for item in listed}
    assert len(values[o.PROFILE, 2]) >= 31 * 96


USES = [(client, kind, "gmac", False) for client in CLIENTS for kind in ("tcp", "hdlc")]
USES += [("gurux", kind, "sha1", True) for kind in ("tcp", "hdlc")]
USES += [("pydlms", kind, "gmac", True) for kind in ("tcp", "hdlc")]
uses = pytest.mark.parametrize("client, kind, level, short_names", USES, ids=naming)


@uses
@pytest.mark.parametrize("runtime", RUNTIMES)
def test_reads_a_profile_by_range(server, twin, runtime, client, kind, level, short_names):
    # The twin's buffer ends at 12:00 on the 10th, and both limits are included.
    expected = [
        [START + timedelta(minutes=15 * i), *row[1:]]
        for i, row in enumerate(twin.model.get(o.PROFILE)[23:72])
    ]
    end = START + timedelta(hours=12)
    with session(server(runtime, short_names), client, kind, level, short_names) as peer:
        assert peer.rows(START, end) == expected
        if client != "dlms-cosem":
            chosen = peer.rows(START, end, [o.CLOCK, o.TARIFF_2])
            assert chosen == [[row[0], row[3]] for row in expected]


@uses
def test_writes_acts_and_changes_the_key(client, kind, level, short_names):
    runtime = RUNTIMES["micropython" if kind == "hdlc" and not short_names else "cpython"]
    # dlms-cosem miscodes the length of a ciphered request of more than 127 bytes.
    message = bytes(range(90 if client == "dlms-cosem" else 250))
    # By SN, Gurux calls Security setup at the offsets of version 1, whatever the object's version.
    key = o.KEY if (client, short_names) == ("gurux", True) else NEW_KEY
    with Served(f"--{kind}", 0, "--trace", *runtime, settings=settings(short_names)) as served:
        with session(served, client, kind, level, short_names) as peer:
            peer.write_message(message)
            peer.switch(False)
            if key == NEW_KEY:
                peer.change_key(key)
        with session(served, client, kind, "gmac", key=key) as peer:
            assert bytes(peer.read(1, o.MESSAGE, 2)) == message
            assert peer.read(70, o.SWITCH, 2) is False
            peer.switch(True)
            assert peer.read(70, o.SWITCH, 2) is True
        if key == NEW_KEY:
            old = CLIENTS[client](kind, served.port(kind), LEVELS["gmac"])
            with pytest.raises(Exception), old.session():  # noqa: B017
                pass
            assert served.traced("wrong authentication tag")
