"""Every client tries every attribute and method in every way, against the table in rights.py.

Ciphering is slow on CPython, so a client that ciphers takes the routes in turn. With
PLCMETER_THOROUGH=1 each takes all of them, on several draws of the rights.
"""

import os
from types import SimpleNamespace

import pytest

from access import rights, routes
from access.rights import ATTRIBUTE_MODES, DEFAULT, METHOD_MODES
from access.routes import DENIED, ROUTES, Client, state
from dlms import peer
from plcmeter.config.classes import CLASSES
from plcmeter.cosem.model import LogicalDevice
from plcmeter.dlms import ln_write
from plcmeter.dlms.association import Association

THOROUGH = bool(os.environ.get("PLCMETER_THOROUGH"))
VARIED = rights.varied()
PLANS = {"default": DEFAULT, "varied": VARIED, "later": rights.LATER}
# Plan, client, SAP, security control.
CLIENTS = [("default", 16, 1, 0), ("default", 32, 1, 0), ("default", 1, 1, 0x30)]
CLIENTS += [("varied", 42, 1, 0), ("varied", 42, 18, 0)]
CLIENTS += [("later", client, 1, 0x30 * (client == 43)) for client in (40, 41, 42, 43)]
for seed in range(1, 5 if THOROUGH else 2):
    PLANS[f"draw {seed}"] = rights.varied(seed)
    CLIENTS += [
        (f"draw {seed}", client, 17, control)
        for client in (40, 41, 42)
        for control in (0, 0x10, 0x20)
    ]
NAMINGS = pytest.mark.parametrize("naming", ["LN", "SN"])


def items_of(client, verb):
    items = [
        (thing, member, thing.value(member))
        for thing in client.things
        for member in thing.members()
        if (member < 0) == (verb == "invoke")
    ]
    # New scripts, and security_activate, would stand in the way of the requests after them.
    return sorted(items, key=lambda item: (item[0].class_id, item[1]) in ((9, 2), (64, -1)))


def connect(plan, account, naming, control, way):
    client = Client(plan, account, naming, control)
    if way == "broadcast":
        return client.propose(broadcast=True)
    return client.open(pdu=200 if way.endswith("in blocks") and not control else 0xFFFF)


def refuse_all(client, route, items):
    before = state(client.meter)
    for item, result in zip(items, route(client, items), strict=True):
        assert result in (DENIED, None), item
    assert state(client.meter) == before
    return before


def sweep(plan, account, naming, control, verb, way):
    """Returns the state once all that is allowed has been done."""
    client, route = connect(plan, account, naming, control, way), ROUTES[naming, verb][way]
    # HLS cannot be done by broadcast, so such a client has no association for them.
    associated = way != "broadcast" or client.mechanism < 2
    allowed, denied = [], []
    for item in items_of(client, verb):
        may = associated and item[0].allows(account, control & 0x10, verb, item[1])
        (allowed if may else denied).append(item)
    before = refuse_all(client, route, denied)
    for item, result in zip(allowed, route(client, allowed), strict=True):
        assert result != DENIED, item
        if verb == "read" and "selector" not in way:
            assert not isinstance(result, int), item
        elif verb == "write" and "selector" not in way:
            assert result in (0, None), item
    after = state(client.meter)
    if verb == "read" or "selector" in way:
        assert after == before
    return after if allowed and "selector" not in way else None


def some(naming, control, turn):
    ways = [(verb, way) for name, verb in ROUTES if name == naming for way in ROUTES[name, verb]]
    if THOROUGH or not control:
        return ways
    return [pair for i, pair in enumerate(ways) if pair[1] == "in a list" or (i + turn) % 7 == 0]


@NAMINGS
@pytest.mark.parametrize(("name", "client", "sap", "control"), CLIENTS)
def test_a_client_gets_its_rights_and_no_more(name, client, sap, control, naming):
    plan, outcomes = PLANS[name], {}
    for verb, way in some(naming, control, CLIENTS.index((name, client, sap, control))):
        after = sweep(plan, plan.account(client, sap), naming, control, verb, way)
        # This shows that the routes without a reply do reach the objects.
        assert after is None or after == outcomes.setdefault(verb, after), (verb, way)


def stall(plan, account, naming, control, verb, way):
    client = Client(plan, account, naming, control).propose()
    assert peer.verdict(client.aare) == (0, 14)
    items = [
        (thing, member, value)
        for thing, member, value in items_of(client, verb)
        if thing.owner or not thing.answers_hls(member)
    ]
    refuse_all(client, ROUTES[naming, verb][way], items)
    assert client.channel.notification() is None
    assert isinstance(client.complete(client.answer()), bytes)


@NAMINGS
@pytest.mark.parametrize(
    ("name", "client", "sap", "control"),
    [("default", 1, 1, 0x30)] + [("varied", client, 17, 0) for client in (50, 51, 52, 53)],
)
def test_nothing_is_served_half_way_through_hls(name, client, sap, control, naming):
    plan = PLANS[name]
    # The mechanisms share the gate, so one of them takes every route.
    for verb, way in some(naming, client != 53, client):
        stall(plan, plan.account(client, sap), naming, control, verb, way)


@pytest.mark.parametrize("client", [50, 51, 52, 53])
@pytest.mark.parametrize("right", [False, True])
def test_only_a_right_answer_opens_the_rest_of_its_own_list(client, right):
    client = Client(VARIED, VARIED.account(client, 17)).propose()
    current, other = [thing for thing in client.things if thing.class_id == 15][:2]
    answer = client.answer()
    wrong = peer.octets(answer[:-1] + bytes([answer[-1] ^ 1]))
    change, reply = (other, -2, other.value(-2)), (current, -1, peer.octets(answer))
    before = state(client.meter)
    first = reply if right else (current, -1, wrong)
    results = routes.change_list(client, [change, first, reply, change])
    assert (results[0], results[3]) == (DENIED, 0 if right else DENIED)
    assert (state(client.meter) != before) == right


def _wrong_password(client):
    client.propose(password=b"1234567")


def _wrong_answer(client):
    assert client.propose().complete(bytes(16)) == DENIED


def _released(client):
    client.open().send(peer.rlrq())


def _open_elsewhere(client):
    client.open().channel = client.meter.server.open_channel()


def _open_with_another_device(client):
    client.open().account = client.account | {"sap": 1}


def _open_for_broadcasts(client):
    client.propose(broadcast=True)


def _plain_against_the_policy(client):
    client.open().control = 0


def _untagged_against_the_policy(client):
    client.open().cipher.control = 0x20


@NAMINGS
@pytest.mark.parametrize(
    ("name", "client", "sap", "control", "prepare"),
    [
        ("varied", 54, 17, 0, _wrong_password),
        ("varied", 51, 17, 0, _wrong_answer),
        ("varied", 54, 17, 0, _released),
        ("varied", 54, 17, 0, _open_elsewhere),
        ("varied", 42, 17, 0, _open_with_another_device),
        ("varied", 54, 17, 0, _open_for_broadcasts),
        ("default", 1, 1, 0x30, _plain_against_the_policy),
        ("default", 1, 1, 0x30, _untagged_against_the_policy),
    ],
)
def test_nothing_is_served_without_a_fit_association(name, client, sap, control, prepare, naming):
    client = Client(PLANS[name], PLANS[name].account(client, sap), naming, control)
    prepare(client)
    client.things = client.plan.things(client.account["sap"], naming)
    before = state(client.meter)
    for verb in "write", "invoke":
        routes.change_unconfirmed(client, items_of(client, verb))
    for thing, member, _ in items_of(client, "read"):
        if naming == "LN":
            assert client.ask(peer.get(thing.target, member)) == peer.NOT_POSSIBLE
        else:
            assert client.ask(b"\5\1\2" + client.short_name(thing, member))[:2] == b"\x0e\5"
    assert state(client.meter) == before


@NAMINGS
@pytest.mark.parametrize("role", rights.ROLES)
def test_a_pre_established_association_has_its_roles_rights(role, naming):
    account = rights.account(102, role, naming=naming, pre_established=True, ciphering="off")
    keyed = rights.account(1, "public", naming=naming, ciphering="optional")
    settings = DEFAULT.settings | {"associations": [account, keyed]}
    client = Client(
        rights.Plan(settings, [account, keyed], {1: rights.DEFAULT_OBJECTS}), account, naming
    )
    for verb in "write", "invoke":
        route, items = ROUTES[naming, verb]["broadcast"], items_of(client, verb)
        denied = [item for item in items if not item[0].allows(account, False, verb, item[1])]
        before = refuse_all(client, route, denied)
        route(client, items)
        assert (state(client.meter) != before) == (role == "manager")


@pytest.mark.parametrize(("name", "client", "sap"), [c[:3] for c in CLIENTS if c[3] in (0, 0x30)])
def test_the_object_list_tells_the_same_and_names_nothing_else(name, client, sap):
    account = PLANS[name].account(client, sap)
    client = Client(PLANS[name], account, "LN", 0x30 * (client == 1)).open()
    expected = {}
    for thing in client.things:
        modes = [
            (ATTRIBUTE_MODES if member > 0 else METHOD_MODES).index(thing.mode(account, member))
            for member in thing.members()
        ]
        if any(modes):
            expected[thing.target] = modes
    listed, _ = routes.parse(peer.fetch(client.ask, peer.get(peer.ASSOCIATION)))
    assert expected == {
        class_id[1:] + name[2:]: [row[1][1] for row in attributes + methods]
        for class_id, _, name, (attributes, methods) in listed
    }


@pytest.mark.parametrize("number", [16, 32])
def test_no_other_short_name_gives_anything(number):
    client = Client(DEFAULT, DEFAULT.account(number), "SN").open()
    before, found = state(client.meter), set()
    for start in range(0, 0x10000, 0x800):
        names = [name.to_bytes(2, "big") for name in range(start, start + 0x800, 8)]
        results = routes.read_body(client, peer.size(256) + b"".join(b"\2" + n for n in names))
        found |= {n for n, result in zip(names, results, strict=True) if result not in (3, 4)}
    assert found == {
        client.short_name(thing, member)
        for thing, member, _ in items_of(client, "read")
        if thing.allows(client.account, False, "read", member)
    }
    assert state(client.meter) == before


def test_the_table_has_every_object_and_every_class():
    for plan in DEFAULT, VARIED, rights.LATER:
        for sap, device in routes.build(plan).model.devices.items():
            assert {
                (obj.class_id, obj.logical_name, obj.attribute_count + obj.method_count)
                for obj in device.objects
            } == {
                (thing.class_id, thing.name, len(thing.members()))
                for thing in plan.things(sap, "LN") + plan.things(sap, "SN")
            }
    assert {entry["class"] for entry in rights.every_class(1)[1]} == set(CLASSES)


def _excuse(need, class_id):
    real = LogicalDevice.require

    def require(device, who, obj, index, needed):
        real(
            device, None if (needed, obj.class_id) == (need, class_id) else who, obj, index, needed
        )

    return LogicalDevice, "require", require


def _write_all_as_the_owner():
    real = ln_write._write_all

    def write_all(who, device, obj, reader):
        owner = SimpleNamespace(write=lambda _, *args: device.write(None, *args))
        return real(who, owner, obj, reader)

    return ln_write, "_write_all", write_all


def _always_authenticated():
    return Association, "authenticated", property(lambda _: True, lambda *_: None)


def _no_hls_gate():
    return Association, "enter", lambda who, *_: who.account.device


@pytest.mark.parametrize(
    ("flaw", "check", "client", "sap", "naming", "verb", "way"),
    [
        (_excuse(1, 70), sweep, 40, 1, "LN", "read", "by attribute 0"),
        (_excuse(1, 7), sweep, 40, 1, "SN", "read", "with selector 2"),
        (_excuse(2, 52), sweep, 41, 1, "SN", "write", "broadcast"),
        (_excuse(2, 15), sweep, 41, 1, "LN", "write", "unconfirmed"),
        (_excuse(0, 40), sweep, 41, 1, "LN", "invoke", "broadcast"),
        (_excuse(0, 64), sweep, 41, 1, "SN", "invoke", "unconfirmed"),
        (_write_all_as_the_owner(), sweep, 41, 1, "LN", "write", "by attribute 0"),
        (_always_authenticated(), sweep, 42, 17, "LN", "read", "in a list"),
        (_no_hls_gate(), stall, 51, 17, "LN", "write", "unconfirmed"),
    ],
)
def test_these_checks_find_a_planted_flaw(
    monkeypatch, flaw, check, client, sap, naming, verb, way
):
    arguments = VARIED, VARIED.account(client, sap), naming, 0, verb, way
    check(*arguments)
    monkeypatch.setattr(*flaw)
    with pytest.raises(AssertionError):
        check(*arguments)
