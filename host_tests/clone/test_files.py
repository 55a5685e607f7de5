"""Gurux files and captures as sources."""

import io
import json

import pytest
from gurux_dlms.enums import DataType
from gurux_dlms.objects import GXDLMSObjectCollection, GXDLMSRegister

from clients.outside import LEVELS, Gurux, Level, Wire
from clone.saved import GXC, LN_LOG, OLD_GXC, SN_LOG, XML
from plcmeter.meter import Meter
from plcmeter_tools.clone import captured, gurux
from plcmeter_tools.testing import serve_meter
from support.command import plcmeter

H = bytes.fromhex
ENERGY = "1.0.1.8.0.255"


def clone(tmp_path, data, *args):
    (tmp_path / "source").write_bytes(data)
    return plcmeter("clone", tmp_path / "source", "-o", tmp_path / "clone.json", *args)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_simulators_xml(encoding):
    meter = gurux.read(XML.replace("\n", "\r\n").encode(encoding))
    data, register, clock, profile, _ = meter.objects
    assert (data.description, data.values) == ("Zähler", {2: b"\x09\x05AB 12"})
    assert register.values == {2: H("06 00005814"), 3: H("0202 0FFE 1623")}
    assert register.rights[32].attributes == {1: 1, 2: 1, 3: 1}
    assert clock.values[2] == H("090C 07E40618FF 0C033319 FEB6 00")
    assert clock.values[5] == H("090C FFFF03FEFF 020000FF 8000 FF")
    assert profile.values[2] == H("0101 0202 090C 07E7020DFF 0E2D00FF 0000 FF 06 000059E2")
    assert (meter.conformance, meter.max_pdu, meter.clients[0].secret) == (0x1010, 500, b"abc")
    assert "<Odd> is left out: 0-0:1.0.0.255." in meter.notes


@pytest.mark.parametrize("text", [GXC, OLD_GXC], ids=["new", "old"])
def test_the_directors_file(text):
    meter = gurux.read(text.encode())
    (register,), (client,) = meter.objects, meter.clients
    assert (register.class_id, register.short_name, client.naming) == (3, 512, "SN")
    assert register.values == {3: H("0202 0FFF 161E")}
    assert register.rights[17].attributes == {1: 1, 2: 1, 3: 3}


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("225.48000000000002", "225.485", "more decimals"),
        ("225.48000000000002", "-1", "does not fit"),
        ("06/24/2020", "24/06/2020", "impossible month"),
        ('<Object Type="8">', '<Object Type="os.system">', "unknown class"),
    ],
)
def test_what_cannot_be_read_is_noted(old, new, note):
    assert note in " ".join(gurux.read(XML.replace(old, new).encode()).notes)


def with_more(more):
    return XML.replace("</Objects>", more + "</Objects>").encode()


@pytest.mark.parametrize(
    ("value", "encoded", "note"),
    [
        ('"6" UIType="25">11/09/2024 01:53:33', "06 672EC09D", ""),
        ('"6" UIType="25">11/09/2024 02:53:33+01:00', "06 672EC09D", ""),
        ('"9" UIType="25">03/LASTDAY/* 02:00:00Z', "090C FFFF03FEFF 020000FF 8000 FF", ""),
        ('"9" UIType="25">03/LASTDAY/* 02Z', "090C FFFF03FEFF 020000FF 8000 FF", "cut off"),
        ('"9" UIType="27">23Z', "0904 170000FF", "cut off"),
        ('"9" UIType="26">11/0Z', "", "cut short"),
    ],
)
def test_times_as_some_versions_save_them(value, encoded, note):
    more = f"<GXDLMSData><LN>0.0.1.1.0.255</LN><Value Type={value}</Value></GXDLMSData>"
    meter = gurux.read(with_more(more))
    assert meter.objects[-1].values.get(2, b"") == H(encoded)
    assert [note in each for each in meter.notes if "cut" in each] == [True] * bool(note)


def test_what_older_versions_leave_out_or_misname():
    text = XML.replace("AuthenticationMechanismName", "XDLMSContextInfo").replace(
        "<SortMethod>",
        "<SortObject><ObjectType>8</ObjectType><LN>0.0.1.0.0.255</LN></SortObject><SortMethod>",
    )
    setup = '<Object Type="23"><LN>0.0.22.0.0.255</LN><WindowSizeTx>7</WindowSizeTx></Object>'
    meter = gurux.read(text.replace("</Objects>", setup + "</Objects>").encode())
    assert meter.clients[0].authentication == "lls"
    assert meter.objects[3].values[6] == H("0204 120008 09060000010000FF 0F02 120000")
    assert [v[-1] for v in meter.objects[-1].values.values()] == [5, 7, 1, 128, 128, 30, 120, 0]


def test_a_calendar_does_not_overwrite_what_the_file_holds(tmp_path):
    week = "<Item><Name>01</Name></Item>"
    more = f"""<GXDLMSRegisterActivation><LN>0.0.14.0.0.255</LN><ActiveMask>02</ActiveMask>
    </GXDLMSRegisterActivation><GXDLMSScriptTable><LN>0.0.10.0.100.255</LN><Scripts><Script>
    <ID>1</ID><Actions><Action><Type>1</Type><ObjectType>6</ObjectType><LN>0.0.14.0.0.255</LN>
    <Index>4</Index><Parameter Type="9">01</Parameter></Action></Actions></Script></Scripts>
    </GXDLMSScriptTable><GXDLMSActivityCalendar><LN>0.0.13.0.0.255</LN><SeasonProfileActive><Item>
    <Name>01</Name><Start>01/01/* 00:00:00</Start><WeekName>01</WeekName></Item>
    </SeasonProfileActive><WeekProfileTableActive>{week}</WeekProfileTableActive>
    <DayProfileTableActive><Item><Actions><Action><Start>00:00:00</Start><LN>0.0.10.0.100.255</LN>
    <Selector>1</Selector></Action></Actions></Item></DayProfileTableActive>
    </GXDLMSActivityCalendar>"""
    assert "the values that its scripts write" in clone(tmp_path, with_more(more)).err
    assert served(tmp_path).model.get("0-0:14.0.0", 4) == b"\2"


def served(tmp_path):
    return Meter(json.loads((tmp_path / "clone.json").read_text()))


@pytest.mark.parametrize(("flags", "entries"), [([], 7), (["--carry-on"], 1)])
def test_entries_in_use_are_the_files_unless_the_profile_carries_on(tmp_path, flags, entries):
    text = XML.replace("<SortMethod>", "<EntriesInUse>7</EntriesInUse><SortMethod>")
    assert clone(tmp_path, text.encode(), *flags).status == 0
    assert served(tmp_path).model.get("1-0:99.1.0", 7) == entries


def test_each_client_has_its_own_keys_and_its_own_list(tmp_path):
    more = "".join(
        f"""<GXDLMSSecuritySetup><LN>0.0.43.0.{n}.255</LN><Guek>{f"0{n}" * 16}</Guek>
        </GXDLMSSecuritySetup><GXDLMSAssociationLogicalName><LN>0.0.40.0.{n}.255</LN>
        <Version>1</Version><ClientSAP>{n}</ClientSAP><ApplicationContextName><ContextId>3
        </ContextId></ApplicationContextName><ObjectList><GXDLMSData><LN>0.0.96.1.0.255</LN>
        </GXDLMSData></ObjectList><SecuritySetupReference>0.0.43.0.{n}.255
        </SecuritySetupReference></GXDLMSAssociationLogicalName>"""
        for n in (1, 2)
    )
    result = clone(tmp_path, with_more(more).replace(b"<ClientSAP>32</ClientSAP>", b""))
    assert "in none of their object lists: 1-0:32.7.0.255" in result.err
    with serve_meter(tmp_path / "clone.json") as meter:
        for n in 1, 2:
            level = Level(n, 0, None, 0x30)
            with Gurux("tcp", meter.port, level, False, bytes([n] * 16)).session() as client:
                assert client.read(1, "0.0.96.1.0.255", 2) == "AB 12"


def test_gurux_reads_what_it_saved(tmp_path):
    register = GXDLMSRegister(ENERGY)
    register.scaler, register.unit, register.value = 0.1, 30, 1234.5
    register.setDataType(2, DataType.UINT32)
    objects = GXDLMSObjectCollection()
    objects.append(register)
    objects.save(str(tmp_path / "saved.xml"))
    assert clone(tmp_path, (tmp_path / "saved.xml").read_bytes()).status == 0
    with (
        serve_meter(tmp_path / "clone.json") as meter,
        Gurux("tcp", meter.port, Level(16, 0)).session() as client,
    ):
        client.read(3, ENERGY, 3)
        assert client.read(3, ENERGY, 2) == pytest.approx(1234.5)


def test_a_schedule_may_name_a_table_that_is_only_recorded(tmp_path):
    more = """<GXDLMSScriptTable><LN>0.0.10.0.1.255</LN><Version>9</Version></GXDLMSScriptTable>
    <GXDLMSActionSchedule><LN>0.0.15.0.0.255</LN><TargetLN>0.0.10.0.1.255</TargetLN>
    <ExecutedScriptSelector>1</ExecutedScriptSelector><Type>1</Type></GXDLMSActionSchedule>"""
    assert clone(tmp_path, with_more(more)).status == 0
    objects = json.loads((tmp_path / "clone.json").read_text())["logical_devices"][0]["objects"]
    assert [entry["class"] for entry in objects[-2:]] == ["recorded"] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><Objects>&b;</Objects>', "DOCTYPE"),
        ("<Objects>" * 40, "deeper than 32"),
        ("<Objects>" + "<a/>" * 400_000, "more than 400000 elements"),
        ("<Objects>" + " " * (16 << 20), "larger than"),
        ("<Objects>\n<a>", "line 2: not XML"),
        ("<Objects/>", "no objects"),
        ("hello", "neither a Gurux file nor a capture"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, text, cause):
    assert clone(tmp_path, text.encode()).refused(cause)
    assert not (tmp_path / "clone.json").exists()


@pytest.mark.parametrize("log", [LN_LOG, SN_LOG], ids=["LN", "SN"])
def test_a_log(log):
    meter = captured.read(io.BytesIO(log.encode()), "log")
    assert meter.find(H("0100010800FF")).values == {2: H("0600003039"), 3: H("02020FFF161E")}
    if log is LN_LOG:
        assert meter.find(H("0000600100FF")).refused == {2: 3}


@pytest.mark.parametrize(
    ("level", "short_names"), [("lls", False), ("lls", True), ("gmac", False)]
)
def test_a_captured_session_is_answered_alike(tmp_path, level, short_names):
    log = []

    class Tapped(Wire):
        def __init__(self, kind, port):
            super().__init__(kind, port)
            send, recv = self.send, self.recv
            self.send = lambda data: (log.append(data), send(data))
            self.recv = lambda: (log.append(recv()), log[-1])[1]

    def visit(settings, wire):
        with (
            serve_meter(settings) as meter,
            Gurux("tcp", meter.port, LEVELS[level], short_names, wire=wire).session() as client,
        ):
            return client.read(3, ENERGY, 2), client.read(1, "0.0.42.0.0.255", 2)

    original = visit(None, Tapped)
    keys = "--key", bytes(range(16)).hex(), "--auth-key", bytes(range(0xD0, 0xE0)).hex()
    text = "".join(f"{frame.hex()}\n" for frame in log).encode()
    if level == "gmac":
        assert clone(tmp_path, text).refused("--key")
    assert clone(tmp_path, text, *keys).status == 0
    assert visit(tmp_path / "clone.json", Wire) == original
