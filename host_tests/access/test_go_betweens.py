"""No object gives a way round another's rights: profiles, pushes, scripts and what runs them.

Every role may do anything to the go-betweens here, and aims them at every member of device 17.
"""

import pytest

from access import rights, routes
from access.rights import DEFAULT, ROLES, Thing
from access.routes import DENIED, Client, state
from dlms import peer
from dlms.peer import H, octets
from plcmeter.cosem import push, scripts
from plcmeter.cosem.profile import ProfileGeneric

NONSENSE = 250


def _open_to_all(kind, number):
    thing = Thing(kind, f"0-0:129.0.{number}.255", public=True)
    modes = dict.fromkeys(thing.kind.writable, "read_write")
    thing.access = dict.fromkeys(ROLES, modes | {m: "invoke" for m in thing.members() if m < 0})
    return thing


_KINDS = "profile_generic script_table single_action_schedule activity_calendar special_days"
_KINDS = [*_KINDS.split(), "script_table", "push_setup", "push_setup", "push_setup"]
_KIT = [_open_to_all(kind, number) for number, kind in enumerate(_KINDS)]
PROFILE, SCRIPTS, SCHEDULE, CALENDAR, SPECIAL_DAYS, OWN_SCRIPTS, *PUSHES = _KIT
_ENTRIES = [rights.entry(kind, thing) for kind, thing in zip(_KINDS, _KIT, strict=True)]
for _number, _entry in enumerate(_ENTRIES[-3:]):
    _entry["client"] = 40 + _number
PLAN = rights.varied(2, _KIT, _ENTRIES)
EVERYONE = pytest.mark.parametrize(
    ("number", "naming", "control"),
    [(40, "LN", 0), (41, "SN", 0), (42, "LN", 0), (41, "LN", 0x10)],
)


def connect(number, naming="LN", control=0, plan=PLAN, sap=17):
    return Client(plan, plan.account(number, sap), naming, control).open()


def ask(client, thing, member, value=None):
    verb = "invoke" if member < 0 else "write" if value else "read"
    return routes.ROUTES[client.naming, verb]["alone"](client, [(thing, member, value)])[0]


def as_owner(client, thing, member, value):
    device = client.meter.model.devices[client.account["sap"]]
    act = device.write if member > 0 else device.invoke
    act(None, device.find(thing.name), abs(member), value)


def members(client):
    return [(t, member) for t in client.things if t not in _KIT for member in t.members()]


def _name(thing, index):
    return b"\x12" + thing.target[:2] + octets(thing.name) + bytes([0x0F, index])


def column(thing, attribute):
    return H("0101 0204") + _name(thing, attribute) + H("120000")


def script(thing, member, value=None):
    action = bytes([0x16, 1 + (member < 0)]) + _name(thing, abs(member))
    return H("0101 0202 120001 0101 0205") + action + (value or thing.value(member))


def columns(client):
    """(Thing, attribute, whether a list may name it at all, whether the client may read it)"""
    return [
        (
            thing,
            member,
            thing.class_id not in (12, 15) and (thing.class_id, member) != (7, 2),
            thing.allows(client.account, client.control & 0x10, "read", member),
        )
        for thing, member in members(client)
        if member > 0
    ]


def check_profile(client):
    ways = list(routes.ROUTES[client.naming, "read"].items())
    ways = [route for way, route in ways if way != "with selector 1"]
    for turn, (thing, attribute, nameable, readable) in enumerate(columns(client)):
        result = ask(client, PROFILE, 3, column(thing, attribute))
        if not nameable:
            assert result in (NONSENSE, 9), (thing, attribute)  # class 12 has 15's names
            continue
        assert result == (0 if readable else DENIED), (thing, attribute)
        as_owner(client, PROFILE, 3, column(thing, attribute))
        assert ask(client, PROFILE, -2, H("0F00")) == 0
        expected = [[ask(client, thing, attribute)]] if readable else DENIED
        buffer = ways[turn % len(ways)](client, [(PROFILE, 2, None)])[0]
        # These two are not the same from one request to the next, or to the owner.
        if readable and thing.code.startswith("0-0:43."):
            assert len(buffer) == 1
        else:
            assert buffer == expected, (thing, attribute)


@EVERYONE
def test_a_profile_captures_and_shows_only_what_the_client_may_read(number, naming, control):
    check_profile(connect(number, naming, control))


def check_push(client):
    setup = PUSHES[client.account["client"] - 40]
    for thing, attribute, nameable, readable in columns(client):
        if (thing.class_id, attribute) == (7, 2):
            # A push may have rows, where the client gets them by asking too.
            readable = not isinstance(ask(client, thing, 2), int)
            assert (ask(client, setup, 2, column(thing, 2)) == 0) == readable, thing
            as_owner(client, setup, 2, column(thing, 2)[:-2] + H("1001"))
            assert ask(client, setup, -1, H("0F00")) == 0
            assert readable or client.channel.notification()[2][18:] == H("020100"), thing
            client.channel.notification()
            continue
        result = ask(client, setup, 2, column(thing, attribute))
        assert (result == 0) == (nameable and readable), (thing, attribute)
        if nameable:
            as_owner(client, setup, 2, column(thing, attribute))
            assert ask(client, setup, -1, H("0F00")) == 0
            (value,), rest = routes.parse(client.channel.notification()[2][18:])
            # This client's pushes carry no tag, whatever its requests do.
            shown = thing.allows(client.account, False, "read", attribute)
            assert (value != b"\0", rest) == (shown, b""), (thing, attribute)


@EVERYONE
def test_a_push_holds_only_what_its_receiver_may_read(number, naming, control):
    check_push(connect(number, naming, control))


def test_a_push_waits_for_its_own_client():
    manager = connect(42)
    assert ask(manager, PUSHES[1], -1, H("0F00")) == 0
    reader = Client(PLAN, PLAN.account(41, 17), meter=manager.meter)
    elsewhere = Client(PLAN, PLAN.account(41, 1), meter=manager.meter).open()
    assert [c.channel.notification() for c in (manager, reader, elsewhere)] == [None] * 3
    assert reader.open().channel.notification()[:2] == (41, 17)


@pytest.mark.parametrize("mode", ["none", "read"])
def test_no_column_of_the_sap_assignment_uncovers_a_device_name(mode):
    name = Thing("data", "0-0:42.0.0.255", access={"reader": {2: mode}})
    assignment = Thing("sap_assignment", "0-0:41.0.0.255")
    entries = [
        rights.entry("data", name, value=b"HIDDEN"),
        rights.entry("sap_assignment", assignment),
    ]
    client = connect(41, plan=rights.varied(2, [*_KIT, name, assignment], _ENTRIES + entries))
    for thing, attribute in (PROFILE, 3), (PUSHES[1], 2):
        assert ask(client, thing, attribute, column(assignment, 2)) == 0
    assert ask(client, PROFILE, -2, H("0F00")) == ask(client, PUSHES[1], -1, H("0F00")) == 0
    seen = ask(client, assignment, 2), ask(client, PROFILE, 2), client.channel.notification()
    assert ["HIDDEN" in repr(value) for value in seen] == [mode == "read"] * 3


def _day_profile(table):
    return H("0101 0202 1101 0101 0203 090403000000") + octets(table.name) + H("120001")


_SPECIAL_DAY = H("0203 120001 0905FFFFFFFFFF 1101")
# What a client could do to have script 1 of SCRIPTS run, now or later.
_TRIGGERS = [
    (SCRIPTS, -1, H("120001")),
    (SCHEDULE, 2, b"\2\2" + octets(SCRIPTS.name) + H("120001")),
    (SCHEDULE, 4, SCHEDULE.value(4)),
    (CALENDAR, 9, _day_profile(SCRIPTS)),
    (CALENDAR, 7, H("0100")),
    (CALENDAR, 10, CALENDAR.value(10)),
    (CALENDAR, -1, H("0F00")),
    (SPECIAL_DAYS, 2, b"\1\1" + _SPECIAL_DAY),
    (SPECIAL_DAYS, -1, _SPECIAL_DAY),
    (OWN_SCRIPTS, 2, script(CALENDAR, -1)),
    (OWN_SCRIPTS, 2, script(SPECIAL_DAYS, -1, _SPECIAL_DAY)),
]


def _barred(thing, member):
    if member > 0 and thing.class_id in (7, 20, 21, 22, 40, 71):
        return True
    return thing.class_id in (9, 12, 15, 64) or (thing.class_id, member) == (18, -2)


def check_scripts(client):
    # The owner's schedule and calendar name the script, but have no time for it.
    as_owner(client, SCRIPTS, 2, H("0101 0202 120001 0100"))
    for trigger in _TRIGGERS[1], _TRIGGERS[3]:
        as_owner(client, *trigger)
    before, allowed = state(client.meter), []
    for turn, (thing, member) in enumerate(members(client)):
        verb = "write" if member > 0 else "invoke"
        if _barred(thing, member):
            assert ask(client, SCRIPTS, 2, script(thing, member)) in (NONSENSE, 9), (thing, member)
        elif not thing.allows(client.account, client.control & 0x10, verb, member):
            assert ask(client, SCRIPTS, 2, script(thing, member)) == DENIED, (thing, member)
            if member != 1:  # Not even the owner writes a logical name.
                as_owner(client, SCRIPTS, 2, script(thing, member))
                for trigger in _TRIGGERS[0], _TRIGGERS[1 + turn % (len(_TRIGGERS) - 1)]:
                    assert ask(client, *trigger) == DENIED, (thing, member, trigger)
        else:
            allowed.append((thing, member))
    as_owner(client, SCRIPTS, 2, H("0101 0202 120001 0100"))
    assert state(client.meter) == before
    for thing, member in allowed:
        if thing.class_id not in (11, 20):  # These need the rights to more scripts.
            assert ask(client, SCRIPTS, 2, script(thing, member)) == 0, (thing, member)
            assert ask(client, SCRIPTS, -1, H("120001")) != DENIED, (thing, member)
    as_owner(client, SCRIPTS, 2, H("0101 0202 120001 0100"))
    assert [ask(client, *trigger) for trigger in _TRIGGERS] == [0] * len(_TRIGGERS)


@EVERYONE
def test_no_script_is_written_or_set_off_without_the_right_to_its_actions(number, naming, control):
    check_scripts(connect(number, naming, control))


def _default_but(thing, *objects):
    devices = [{"default_objects": True, "objects": [rights.entry(*thing), *objects]}]
    settings = DEFAULT.settings | {"logical_devices": devices}
    return rights.Plan(settings, DEFAULT.accounts, {1: rights.DEFAULT_OBJECTS})


def test_a_special_day_cannot_wake_a_day_profile_that_disconnects():
    modes = {2: "read_write", -1: "invoke", -2: "invoke"}
    days = Thing("special_days", "0-0:11.0.0.255", access={"reader": modes})
    calendar = {
        "obis": "0-0:13.0.0.255",
        "day_profile_table_active": [[1, []], [2, [["00:00", "0-0:10.0.106.255", 1]]]],
        "day_profile_table_passive": [],
    }
    plan = _default_but(("special_days", days), calendar)
    reader, today = connect(32, plan=plan, sap=1), H("0203 120001 0905FFFFFFFFFF 1102")
    assert ask(reader, days, -1, today) == DENIED
    assert reader.meter.model.get("0-0:96.3.10.255") is True
    manager = Client(plan, plan.account(1), "LN", 0x30, reader.meter).open()
    assert ask(manager, days, -1, today) == 0
    assert reader.meter.model.get("0-0:96.3.10.255") is False
    assert ask(reader, days, -2, H("120001")) == DENIED


def test_the_right_to_set_the_clock_moves_timed_actions_and_needs_no_other():
    clock = Thing("clock", "0-0:1.0.0.255", access={"reader": {2: "read_write"}})
    reader = connect(32, plan=_default_but(("clock", clock)), sap=1)
    assert reader.meter.model.get("0-0:96.14.0.255") == 2
    assert ask(reader, clock, 2, clock.value(2)) == 0
    assert reader.meter.model.get("0-0:96.14.0.255") == 1


def _find(client, class_id):
    return next(thing for thing in client.things if thing.class_id == class_id)


@pytest.mark.parametrize("class_id", [8, 50, 51, 53, 70])
@pytest.mark.parametrize("last", ["a wrong value", "a failed verification"])
def test_a_script_that_fails_leaves_nothing_behind(class_id, last):
    client = connect(42, sap=1)
    table, image, phy, counters = [_find(client, n) for n in (9, 18, 50, 53)]
    thing = _find(client, class_id)
    for setup in (phy, 8), (counters, 5), (image, -1):
        assert ask(client, *setup, setup[0].value(setup[1])) == 0
    first = script(thing, {8: -6, 50: 9}.get(class_id, -1))[9:]
    second = (script(phy, 10, H("1609")) if "value" in last else script(image, -3))[9:]
    both = H("0102 0202 120001 0102") + first + second + H("0202 120002 0101") + first
    assert ask(client, table, 2, both) == 0
    before = state(client.meter), client.meter.line.status()
    assert ask(client, table, -1, H("120001")) == NONSENSE
    assert (state(client.meter), client.meter.line.status()) == before
    assert ask(client, table, -1, H("120002")) == 0
    assert state(client.meter) != before[0]


def test_an_event_goes_only_to_a_client_that_may_read_its_code():
    accounts = [rights.account(40 + i, role, events=True) for i, role in enumerate(ROLES)]
    accounts.append(rights.account(43, "manager", "hls_gmac", events=True))
    plan = rights.Plan({"associations": accounts}, accounts, {1: rights.DEFAULT_OBJECTS})
    meter = routes.build(plan)
    clients = [Client(plan, account, meter=meter).propose() for account in accounts]
    assert peer.verdict(clients[3].aare) == (0, 14)
    assert ask(clients[2], _find(clients[2], 70), -1, H("0F00")) == 0
    assert [bool(c.channel.notification()) for c in clients] == [False, True, True, False]


def _read_as_the_owner(real=push.item_values):
    return push, "item_values", lambda device, _, item: real(device, None, item)


@pytest.mark.parametrize(
    ("flaw", "check"),
    [
        ((ProfileGeneric, "rights", ProfileGeneric.__base__.rights), check_profile),
        (_read_as_the_owner(), check_push),
        ((scripts, "permit_script", lambda *_: None), check_scripts),
        ((scripts, "permit_calendars", lambda *_: None), check_scripts),
    ],
)
def test_these_checks_find_a_planted_flaw(monkeypatch, flaw, check):
    monkeypatch.setattr(*flaw)
    with pytest.raises(AssertionError):
        check(connect(41, "SN"))
