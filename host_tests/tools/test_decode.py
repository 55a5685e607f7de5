import io
import random
import sys

import pytest
from dlms_cosem import cosem, enumerations, security
from dlms_cosem.hdlc import address, frames
from dlms_cosem.protocol import acse, wrappers, xdlms
from gurux_dlms import GXByteBuffer, GXDLMSClient
from gurux_dlms.enums import Authentication, Conformance, DataType, InterfaceType, Security
from gurux_dlms.internal._GXCommon import _GXCommon
from gurux_dlms.objects import GXDLMSClock, GXDLMSData, GXDLMSProfileGeneric, GXDLMSRegister
from gurux_dlms.secure import GXDLMSSecureClient
from hypothesis import given, settings
from hypothesis import strategies as st

from plcmeter.link.hdlc_frame import HdlcFrame
from plcmeter.link.mac_frame import MacFrame, split
from plcmeter_tools.cli import main
from plcmeter_tools.explain import LAYERS, MAX_SIZE, Keys, explain, render
from support.vectors import parameters, vectors

h = bytes.fromhex
KEY = h(parameters("acse")["encryption_key"])
AUTH_KEY = h(parameters("acse")["authentication_key"])
TITLE = h(parameters("acse")["system_title"])
KEYS = Keys(KEY, AUTH_KEY, TITLE)
GET = "C001C100080000010000FF0200"
CLOCK = "00080000010000FF02"
SEALED = vectors("security")["glo_get_authenticated_encrypted"]["ciphered_apdu"]


def cases(*files):
    return [
        pytest.param(vector, id=f"{file}-{name}")
        for file in files
        for name, vector in vectors(file).items()
    ]


def clean(data, *args, **options):
    tree = explain(h(data) if isinstance(data, str) else bytes(data), *args, **options)
    assert tree.problems == []
    return tree


def find(tree, *names):
    return [field for field in tree.walk() if field.name in names]


def values(tree, *names):
    return [field.value for field in find(tree, *names)]


def meaning(tree, name):
    return find(tree, name)[0].meaning


def outline(tree):
    """The leaves in order, as `name=value`."""

    def shown(field):
        value = field.value.hex().upper() if isinstance(field.value, bytes) else field.value
        return field.name if value is None else f"{field.name}={value}"

    return " ".join(shown(field) for field in tree.walk() if not field.children)


def shown_bytes(fields):
    return b"".join(f.raw + shown_bytes(f.children) for f in fields if f.name != "plain text")


@pytest.fixture
def decode(capsys, monkeypatch):
    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main(["decode", *arguments])
        return status, *capsys.readouterr()

    return run


# The standards' examples

# By key of `decoded`: the fields that hold it.
FIELDS = {
    "response_probability": "response-probability",
    "allowed_time_slots": "allowed-time-slots",
    "report_initial_credit": "DiscoverReport-initial-credit",
    "ic_equal_credit": "ICEqualCredit",
    "system_title": "system-title-server new-system-title server-id",
    "system_titles": "system-title",
    "alarm_descriptor": "alarm-descriptor",
    "alarm_descriptors": "alarm-descriptor",
    "initiator_system_title": "active-initiator-system-title",
    "mac": "mac-address",
    "max_addr_mac": "max-addr-mac",
    "nb_tslot_for_new": "nb-Tslot-for-new",
    "reception_threshold": "reception-threshold",
    "authentication_unit": "sender-acse-requirements responder-acse-requirements",
    "authentication_value": "calling-authentication-value responding-authentication-value",
    "ap_title": "calling-AP-title responding-AP-title",
    "user_information": "user-information",
    "result": "result",
    "reason": "reason",
    "diagnostic": "acse-service-user",
    "dedicated_key": "dedicated-key",
    "response_allowed": "response-allowed",
    "quality_of_service": "negotiated-quality-of-service",
    "dlms_version": "proposed-dlms-version-number negotiated-dlms-version-number",
    "conformance": "proposed-conformance negotiated-conformance",
    "client_max_receive_pdu_size": "client-max-receive-pdu-size",
    "server_max_receive_pdu_size": "server-max-receive-pdu-size",
    "vaa_name": "vaa-name",
    "error_code": "initiateError.initiate",
    "security_control": "security-control",
    "frame_counter": "frame-counter",
    "variable_names": "variable-name",
    "octet_string": "octet-string",
    "octet_strings": "octet-string",
    "last_block": "last-block",
    "block_number": "block-number",
    "block_number_access": "block-number",
    "raw_data": "raw-data",
    "invoke_id_and_priority": "invoke-id-and-priority",
    "class_id": "class-id",
    "logical_name": "instance-id",
    "attribute": "attribute-id",
}


def check_decoded(pdu, decoded):
    for key, expected in decoded.items():
        if key == "type":
            assert pdu.name.removesuffix("PDU").lower() == expected.lower()
        elif key == "user_information_decoded":
            check_decoded(find(pdu, "user-information")[0].children[0], expected)
        elif key == "plaintext_decoded":
            check_decoded(find(pdu, "plain text")[0].children[0], expected)
        elif key == "plaintext":
            assert shown_bytes(find(pdu, "plain text")[0].children) == h(expected)
        elif key in ("correspondences", "by_server"):
            items = find(pdu, "correspondence", "server")
            for item, wanted in zip(items, expected, strict=True):
                check_decoded(item, wanted)
        elif key == "context_id":
            assert values(pdu, "application-context-name") == [f"2.16.756.5.8.1.{expected}"]
        elif key == "mechanism_id":
            assert values(pdu, "mechanism-name") == [f"2.16.756.5.8.2.{expected}"]
        elif key == "diagnostic_source":
            assert find(pdu, "result-source-diagnostic")[0].children[0].name == expected
        elif key == "choice":
            suffix = ("", "-list", "-list-and-server-list", "-by-server-list")[expected]
            assert pdu.children[0].name == "alarm-descriptor" + suffix
        elif key in ("service", "error_class"):
            assert find(pdu, "initiateError.initiate")[0].raw[key == "error_class"] == expected
        else:
            found = values(pdu, *FIELDS[key].split())
            wanted = expected if isinstance(expected, list) else [expected]
            for value, one in zip(found, wanted, strict=True):
                if isinstance(one, str):
                    one = h(one) if isinstance(value, bytes) else int(one, 16)
                assert value == one, key


@pytest.mark.parametrize("vector", cases("acse", "clear_alarm", "sfsk_llc", "sfsk_hdlc"))
def test_vectors_from_every_layer(vector):
    layers = {"apdu": "apdu", "llc_pdu": "llc", "hdlc_frame": "hdlc", "mac_frame": "mac"}
    for key in layers.keys() & vector.keys():
        tree = clean(vector[key], keys=KEYS)
        assert tree.layer == layers[key]
        assert shown_bytes(tree.fields) == h(vector[key])
        if "decoded" in vector:
            start = h(vector[key]).index(h(vector["apdu"]))
            pdu = next(field for field in tree.walk() if field.offset == start)
            check_decoded(pdu, vector["decoded"])


@pytest.mark.parametrize("vector", cases("sfsk_hdlc"))
def test_mac_and_hdlc_headers(vector):
    tree = clean(vector["mac_frame"])
    assert values(tree, "NS", "pad length") == [vector["subframes"], vector["pad_length"]]
    assert values(tree, "source address") == [int(vector["src_mac"], 16), h(vector["hdlc_src"])]
    destinations = [int(vector["dst_mac"], 16), h(vector["hdlc_dst"])]
    assert values(tree, "destination address") == destinations
    assert values(tree, "control") == [int(vector["hdlc_control"], 16)]
    assert values(tree, "FCS") == [h(vector["hdlc_fcs"]), h(vector["mac_fcs"])]

    psdus = split(h(vector["mac_frame"]))
    for start in range(0, len(psdus), 38):
        tree = clean(psdus[start : start + 38])
        assert tree.layer == "psdu"
        assert bool(find(tree, "HDLC frame")) == (start == 0)


@pytest.mark.parametrize("vector", cases("sfsk_llc"))
def test_connectionless_llc_in_a_mac_frame(vector):
    tree = clean(MacFrame(0xC00, 3, h(vector["llc_pdu"]), 7, 4, 2).emit())
    assert meaning(tree, "credits") == "initial 7, current 4, delta 2"
    lsaps = list(h(vector["dst_lsap"] + vector["src_lsap"]))
    assert values(tree, "destination L-SAP", "source L-SAP") == lsaps


@pytest.mark.parametrize("vector", [c for c in cases("security") if "apdu" in c.values[0]])
def test_ciphering_vectors(vector):
    tree = clean(vector["ciphered_apdu"], keys=KEYS)
    assert outline(clean(vector["apdu"])) in outline(tree)
    tags = [field.meaning for field in find(tree, "authentication tag")]
    assert tags == ["correct"] * bool(vector["tag"])


# Forms that the examples lack, coded from the ASN.1

ATTRIBUTE = "class-id=8 instance-id=0000010000FF attribute-id=2 access-selection"
METHOD = "class-id=8 instance-id=0000010000FF method-id=2"
ONLY_BLOCK = "last-block=True block-number=1"


@pytest.mark.parametrize(
    "start, body, name, leaves",
    [
        ("C002", "00000105", "get-request-next", "block-number=261"),
        ("C003", f"02{CLOCK}00{CLOCK}00", "get-request-with-list", f"{ATTRIBUTE} {ATTRIBUTE}"),
        ("C401", "0104", "get-response-normal", "result.data-access-result=4"),
        ("C402", "010000000100021107", "get-response-with-datablock", f"{ONLY_BLOCK} unsigned=7"),
        (
            "C402",
            "01000000010006020011070103",
            "get-response-with-datablock",
            f"{ONLY_BLOCK} unsigned=7 data-access-result=3",
        ),
        (
            "C402",
            "01000000010113",
            "get-response-with-datablock",
            f"{ONLY_BLOCK} result.data-access-result=19",
        ),
        ("C403", "020011070103", "get-response-with-list", "unsigned=7 data-access-result=3"),
        ("C101", f"{CLOCK}001107", "set-request-normal", f"{ATTRIBUTE} unsigned=7"),
        (
            "C102",
            f"{CLOCK}000000000001050102110711",
            "set-request-with-first-datablock",
            f"{ATTRIBUTE} last-block=False block-number=1 unsigned=7 ...=",
        ),
        (
            "C103",
            "01000000020108",
            "set-request-with-datablock",
            "last-block=True block-number=2 bytes=08",
        ),
        ("C104", f"01{CLOCK}00011107", "set-request-with-list", f"{ATTRIBUTE} unsigned=7"),
        (
            "C105",
            f"01{CLOCK}00010000000103011107",
            "set-request-with-list-and-first-datablock",
            f"{ATTRIBUTE} {ONLY_BLOCK} unsigned=7",
        ),
        ("C501", "03", "set-response-normal", "result=3"),
        ("C502", "00000002", "set-response-datablock", "block-number=2"),
        ("C503", "0300000002", "set-response-last-datablock", "result=3 block-number=2"),
        (
            "C504",
            "010300000002",
            "set-response-last-datablock-with-list",
            "data-access-result=3 block-number=2",
        ),
        ("C505", "0103", "set-response-with-list", "data-access-result=3"),
        ("C301", f"{CLOCK}011107", "action-request-normal", f"{METHOD} unsigned=7"),
        ("C302", "00000002", "action-request-next-pblock", "block-number=2"),
        ("C303", f"01{CLOCK}011107", "action-request-with-list", f"{METHOD} unsigned=7"),
        (
            "C304",
            f"{CLOCK}0100000001021107",
            "action-request-with-first-pblock",
            f"{METHOD} {ONLY_BLOCK} unsigned=7",
        ),
        (
            "C305",
            f"01{CLOCK}010000000103011107",
            "action-request-with-list-and-first-pblock",
            f"{METHOD} {ONLY_BLOCK} unsigned=7",
        ),
        (
            "C306",
            "01000000020108",
            "action-request-with-pblock",
            "last-block=True block-number=2 bytes=08",
        ),
        ("C701", "0001001107", "action-response-normal", "result=0 unsigned=7"),
        (
            "C702",
            "0100000001050001001107",
            "action-response-with-pblock",
            f"{ONLY_BLOCK} result=0 unsigned=7",
        ),
        ("C703", "010300", "action-response-with-list", "result=3 return-parameters"),
        ("C704", "00000002", "action-response-next-pblock", "block-number=2"),
    ],
)
def test_logical_name_services(start, body, name, leaves):
    tree = clean(start + "C1" + body)
    assert tree.fields[0].name == name
    assert outline(tree) == "invoke-id-and-priority=193 " + leaves


@pytest.mark.parametrize(
    "data, name, leaves",
    [
        ("0501040100021107", "readRequest", "variable-name=256 selector=2 unsigned=7"),
        ("0501060100010401020100", "readRequest", f"{ONLY_BLOCK} variable-name=256"),
        ("0C020104030002", "readResponse", "data-access-error=4 block-number=2"),
        ("0601020100011107", "writeRequest", "variable-name=256 unsigned=7"),
        ("060107010001010901AA", "writeRequest", f"{ONLY_BLOCK} octet-string=AA"),
        ("0D03000103020002", "writeResponse", "success data-access-error=3 block-number=2"),
        ("1601020100011107", "unconfirmedWriteRequest", "variable-name=256 unsigned=7"),
        (
            "1800010201000100",
            "informationReportRequest",
            "current-time variable-name=256 null-data",
        ),
        ("0E050502", "confirmedServiceError", "read.access=2"),
        ("D80102", "exception-response", "state-error=1 service-error=2"),
        (
            f"C200{CLOCK}00",
            "event-notification-request",
            "time class-id=8 instance-id=0000010000FF attribute-id=2 null-data",
        ),
        (
            "0F00000009090C07E601010600000000800000FF",
            "data-notification",
            "long-invoke-id-and-priority=9 date-time=07E601010600000000800000 dont-care",
        ),
        (
            "E0830001000204C501C100",
            "general-block-transfer",
            "block-control=131 block-number=1 block-number-ack=2 invoke-id-and-priority=193 "
            "result=0",
        ),
        (
            "0800065F0400001000FFFF0007",
            "initiateResponse",
            "negotiated-quality-of-service negotiated-dlms-version-number=6 "
            "negotiated-conformance=4096 server-max-receive-pdu-size=65535 vaa-name=7",
        ),
        ("638200038001 01", "RLRE", "reason=1"),
        (
            "1F006302016E",
            "repeaterCallPDU",
            "max-addr-mac=99 nb-Tslot-for-new=2 reception-threshold=110",
        ),
    ],
)
def test_other_pdus(data, name, leaves):
    tree = clean(data)
    assert (tree.fields[0].name, outline(tree)) == (name, leaves)


def test_the_tags_of_all_ciphered_forms():
    short = "initiateRequest readRequest writeRequest initiateResponse readResponse writeResponse "
    short += "confirmedServiceError unconfirmedWriteRequest informationReportRequest"
    long = "get-request set-request event-notification-request action-request get-response "
    long += "set-response action-response"
    for prefix, names, tags in (
        ("glo-", short, (33, 37, 38, 40, 44, 45, 46, 54, 56)),
        ("ded-", short, (65, 69, 70, 72, 76, 77, 78, 86, 88)),
        ("glo-", long, (200, 201, 202, 203, 204, 205, 207)),
        ("ded-", long, (208, 209, 210, 211, 212, 213, 215)),
    ):
        for name, tag in zip(names.split(), tags, strict=True):
            assert clean(f"{tag:02X}062000000001AA").fields[0].name == prefix + name


@pytest.mark.parametrize(
    "data, name, text",
    [
        ("040BA5E0", "bit-string", "11 bits (10100101111)"),
        ("0D42", "bcd", "42"),
        ("0C03C3A91B", "utf8-string", '"é\\x1b"'),
        ("0A0241FF", "visible-string", '"A\\xff"'),
        ("09060100010800FF", "octet-string", "1-0:1.8.0.255 (active energy import)"),
        ("090C07D90616FF11230FFF8000FF", "octet-string", "2009-06-22 17:35:15"),
        (
            "1907D201070101231A05FFC480",
            "date-time",
            "Mon 2002-01-07 01:35:26.05, deviation -60 min, status 80 (daylight saving)",
        ),
        ("1AFFFF03FE07", "date", "Sun ****-03-(last)"),
        ("1B02FF00FF", "time", "02:**:00"),
        ("02020FFF161E", "structure", "2 elements (as scaler_unit: 10^-1 Wh)"),
    ],
)
def test_data_in_words(data, name, text):
    assert meaning(clean(data, "data"), name) == text


def test_compact_array():
    tree = clean("13 0202 09 01000211 09 0141 0102 024243 0304", "data")
    assert outline(find(tree, "array-contents")[0]) == (
        "octet-string=41 unsigned=1 unsigned=2 octet-string=4243 unsigned=3 unsigned=4"
    )


def test_names_from_the_context():
    tree = clean(vectors("acse")["aare_ln_rejected_version_too_low"]["apdu"])
    assert meaning(tree, "result") == "rejected-permanent (1)"
    assert meaning(tree, "initiateError.initiate") == "dlms-version-too-low (1)"
    assert meaning(clean(vectors("acse")["aare_ln_hls"]["apdu"]), "acse-service-user") == (
        "authentication-required (14)"
    )
    assert meaning(clean("C501C10F"), "result") == "long-get-aborted (15)"
    assert meaning(clean("C701C10F00"), "result") == "long-action-aborted (15)"


def test_title_size():
    assert values(clean("19040890000001"), "system-title-server") == [h("040890000001")]
    assert "cut short" in explain(h("19040890000001"), title_size=8).malformed.cause
    # Four titles of 6 bytes with their addresses, or three of 8.
    either = "1C" + "000000000000 04 00 03" + "00" * 30
    assert "6 would fit too" in clean(either).fields[0].meaning
    assert values(clean(either), "list-of-correspondence") == [3]
    assert values(clean(either, title_size=6), "list-of-correspondence") == [4]


def test_hdlc_segments_and_rejection():
    def frame(control, info, segmented=False):
        return clean(HdlcFrame(b"\x21", b"\x03", control, h(info), segmented).emit())

    first = frame(0x52, "E6E700C401C1000102110709", True)
    assert meaning(first, "control") == "I, N(S)=1, N(R)=2, P/F=1"
    assert meaning(first, "destination address") == "16 (public client)"
    assert values(first, "unsigned") == [7]
    assert meaning(first, "...") == "continues in the next segment"
    assert "the last segment" in meaning(frame(0x54, "024142"), "information")
    rejection = frame(0x97, "B14608")
    assert meaning(rejection, "rejected control") == "RR, N(R)=5, P/F=1"
    assert meaning(rejection, "state variables") == "V(S)=3, V(R)=2, C/R=0"
    assert meaning(rejection, "reason") == "invalid N(R)"


def test_short_wrapper():
    tree = clean("0110" + GET)
    assert values(tree, "Dst_AP", "Src_AP", "class-id") == [1, 16, 8]
    # This could be a ReadRequest cut short, so it is never guessed to be wrapped.
    assert explain(h("05010500")).malformed
    assert values(clean("05010500", "short-wrapper"), "Dst_AP") == [5]


# Independent encoders


def test_gurux_data_types():
    for kind, name, value in (
        (DataType.BOOLEAN, "boolean", True),
        (DataType.INT8, "integer", -5),
        (DataType.INT16, "long", -300),
        (DataType.INT32, "double-long", -70000),
        (DataType.INT64, "long64", -(2**40)),
        (DataType.UINT8, "unsigned", 200),
        (DataType.UINT16, "long-unsigned", 60000),
        (DataType.UINT32, "double-long-unsigned", 2**32 - 1),
        (DataType.UINT64, "long64-unsigned", 2**63 + 1),
        (DataType.ENUM, "enum", 30),
        (DataType.FLOAT32, "float32", 1.5),
        (DataType.FLOAT64, "float64", -0.1),
        (DataType.OCTET_STRING, "octet-string", bytes(300)),
    ):
        buffer = GXByteBuffer()
        _GXCommon.setData(None, buffer, kind, value)
        assert values(clean(buffer.array(), "data"), name) == [value]


@pytest.mark.parametrize("interface", [InterfaceType.HDLC, InterfaceType.WRAPPER])
def test_gurux_logical_names(interface):
    client = GXDLMSClient(True, 16, 1, Authentication.LOW, "secret", interface)
    assert meaning(clean(client.aarqRequest()[0]), "calling-authentication-value") == '"secret"'
    client.settings.negotiatedConformance = Conformance.MULTIPLE_REFERENCES | Conformance.GET
    energy = GXDLMSRegister("1.0.1.8.0.255")
    tree = clean(client.readList([(energy, 3), (GXDLMSClock(), 2)])[0][0])
    assert [field.meaning for field in find(tree, "class-id", "attribute-id")] == [
        "3 (Register)",
        "3 (scaler_unit)",
        "8 (Clock)",
        "2 (time)",
    ]
    assert meaning(clean(energy.reset(client)[0]), "method-id") == "1 (reset)"
    tree = clean(client.readRowsByEntry(GXDLMSProfileGeneric("1.0.99.1.0.255"), 5, 10)[0])
    entries = [(field.label, field.value) for field in find(tree, "double-long-unsigned")]
    assert entries == [("from_entry:", 5), ("to_entry:", 14)]


def test_gurux_hdlc_parameters_and_segments():
    client = GXDLMSClient(True, 16, 1, Authentication.NONE, None, InterfaceType.HDLC)
    client.hdlcSettings.maxInfoRX = 300
    assert values(clean(client.snrmRequest()), "max info length, receive") == [300]
    target = GXDLMSData("0.0.128.0.0.255")
    target.value = bytes(300)
    target.setDataType(2, DataType.OCTET_STRING)
    first, middle, last = map(clean, client.write(target, 2))
    assert values(first, "instance-id") == [h("0000800000FF")]
    assert "middle segment" in meaning(middle, "information")
    assert "last segment" in meaning(last, "information")


def test_gurux_short_names():
    client = GXDLMSClient(False, 16, 1, Authentication.NONE, None, InterfaceType.WRAPPER)
    assert meaning(clean(client.aarqRequest()[0]), "application-context-name").startswith("SN")
    clock = GXDLMSClock("0.0.1.0.0.255", 0x1C80)
    assert values(clean(client.read(clock, 2)[0]), "variable-name") == [0x1C88]


def test_gurux_ciphering_with_the_title_in_the_aarq():
    client = GXDLMSSecureClient(True, 1, 1, Authentication.HIGH_GMAC, None, InterfaceType.WRAPPER)
    client.ciphering.security = Security.AUTHENTICATION_ENCRYPTION
    client.ciphering.systemTitle = b"GRX12345"
    client.ciphering.blockCipherKey, client.ciphering.authenticationKey = KEY, AUTH_KEY
    tree = clean(client.aarqRequest()[0], keys=KEYS)
    assert meaning(tree, "authentication tag") == "correct"
    assert values(tree, "proposed-dlms-version-number") == [6]


def test_dlms_cosem_pdus():
    conformance = xdlms.Conformance(general_protection=True, data_notification=True, action=True)
    initiate = acse.UserInformation(xdlms.InitiateRequest(conformance))
    aarq = acse.ApplicationAssociationRequest(initiate).to_bytes()
    tree = clean(
        wrappers.WrapperProtocolDataUnit(aarq, wrappers.WrapperHeader(16, 1, len(aarq))).to_bytes()
    )
    assert meaning(tree, "source wPort") == "16 (public client)"
    assert meaning(tree, "proposed-conformance") == "general-protection, data-notification, action"

    voltage = cosem.CosemAttribute(
        enumerations.CosemInterface.REGISTER, cosem.Obis(1, 0, 32, 7, 0), 2
    )
    request = h("E6E600") + xdlms.SetRequestNormal(voltage, h("1200E6")).to_bytes()
    server = address.HdlcAddress(1, 17, "server")
    frame = frames.InformationFrame(
        server,
        address.HdlcAddress(16, None, "client"),
        request,
        send_sequence_number=3,
        receive_sequence_number=5,
    )
    tree = clean(frame.to_bytes())
    assert meaning(tree, "destination address") == "upper 1, lower 17"
    assert meaning(tree, "control") == "I, N(S)=3, N(R)=5, P/F=1"
    assert meaning(tree, "instance-id") == "1-0:32.7.0.255 (voltage L1)"
    assert values(tree, "long-unsigned") == [230]

    error = xdlms.GetResponseNormalWithError(enumerations.DataAccessResult.READ_WRITE_DENIED)
    assert meaning(clean(error.to_bytes()), "result.data-access-result") == "read-write-denied (3)"


def test_dlms_cosem_general_ciphering():
    # Without a time: this library gives one the length 01.
    invoke_id = xdlms.data_notification.LongInvokeIdAndPriority(77)
    push = xdlms.DataNotification(invoke_id, None, h("1107"))
    control = security.SecurityControlField(0, authenticated=True, encrypted=True)
    text = security.encrypt(control, b"ABC12345", 9, KEY, push.to_bytes(), AUTH_KEY)
    tree = clean(xdlms.GeneralGlobalCipher(b"ABC12345", control, 9, text).to_bytes(), keys=KEYS)
    assert meaning(tree, "authentication tag") == "correct"
    assert meaning(tree, "long-invoke-id-and-priority").startswith("id 77,")
    assert values(tree, "date-time", "unsigned") == [b"", 7]


# The command


def test_output(decode):
    assert decode("0x05", "01:02", "1c", "88") == (
        0,
        "  0  05 01                    readRequest          1 item\n"
        "  2  02 1C 88                   [1] variable-name  1C88\n",
        "",
    )


def test_wrong_checksums_do_not_stop_decoding(decode):
    frame = vectors("sfsk_hdlc")["get_clock_request"]["mac_frame"]
    status, out, err = decode(frame.replace("AF55", "AF56"))
    assert (status, err) == (1, "plcmeter: offset 14: HCS is AF56, expected AF55\n")
    assert "WRONG, expected AF55" in out and out.count("WRONG") == 3
    assert "0-0:1.0.0.255" in out


@pytest.mark.parametrize(
    "data, understood, cause",
    [
        (GET[:14], "8 (Clock)", "offset 5: cut short: instance-id needs 6 bytes, found 2"),
        (GET + "AA", "2 (time)", "offset 13: 1 byte left over"),
        ("C401C10002021107 07", "unsigned", "offset 8: Data has no type 7"),
        ("000100100001000E" + GET, "2 (time)", "offset 8: cut short: the wrapper's data needs 14"),
        ("1D65000A0000", "ICEqualCredit", "offset 1: response-probability is 101, above 100"),
        ("6000", "AARQ", "offset 0: AARQ lacks its application-context-name"),
        ("7EA00900022321", "length 9", "offset 3: the destination address has 3 bytes"),
        ("C401C100" + "0101" * 999, "array", "nested deeper than 32"),
        ("C401C10013 01FFFF01FFFF00 0100", "null-data", "too many values"),
        ("C401C10001 84FFFFFFFF", "4294967295 elements", "offset 10: cut short"),
        ("ABCDEF", "", "offset 0: not recognised"),
        ("C4" * (MAX_SIZE + 1), "", "outside the limits"),
        ("C0 0G", "", "'g' is not a hex digit"),
    ],
    ids=lambda value: value[:20],
)
def test_malformed_input(decode, data, understood, cause):
    status, out, err = decode(data)
    assert status == 2 and understood in out
    assert cause in err and err.count("\n") == 1


@pytest.mark.parametrize(
    "keys, status, shown, cause",
    [
        (KEYS, 0, "correct", ""),
        (Keys(), 0, "needs the key", ""),
        (Keys(KEY, AUTH_KEY), 0, "needs the sender's system title", ""),
        (Keys(KEY, None, TITLE), 0, "not checked", ""),
        (Keys(AUTH_KEY, AUTH_KEY, TITLE), 1, "WRONG KEY", "wrong key"),
        (Keys(KEY, AUTH_KEY, bytes(8)), 1, "WRONG KEY", "system title"),
        (Keys(KEY, KEY, TITLE), 1, "8 (Clock)", "wrong authentication key"),
    ],
)
def test_keys(decode, keys, status, shown, cause):
    flags = [f"--{k.replace('_', '-')}={v.hex()}" for k, v in vars(keys).items() if v]
    found, out, err = decode(SEALED, *flags)
    assert found == status and shown in " ".join(out.split())
    assert cause in err and err.count("\n") == status


def test_wrong_key_without_a_tag():
    data = h(vectors("security")["glo_get_encrypted"]["ciphered_apdu"])
    tree = explain(data, keys=Keys(AUTH_KEY, None, TITLE))
    assert "wrong key" in tree.problems[0].cause and not tree.malformed
    assert not find(tree, "plain text")


def test_a_mistyped_key_is_not_repeated(decode):
    status, _, err = decode(SEALED, "--key", KEY.hex()[:-1])
    assert status == 2 and "16 hex bytes" in err and KEY.hex()[:8] not in err


def test_standard_input(decode):
    lines = f"# a trace\r\n{GET}\r\n-\r\n\r\n{GET[:-1]}O\r\n0501021C88  # clock\r\n"
    status, out, err = decode("-", stdin=lines.encode("utf-16"))
    assert status == 2 and "line 5 is no frame or APDU" in err and err.count("\n") == 1
    assert "get-request-normal" in out and "readRequest" in out
    assert decode("--as", "data", stdin=b"1107\n")[0] == 0
    assert decode()[::2] == (2, "plcmeter: no frame or APDU on standard input\n")


# Any input at all

SAMPLES = [
    h(case.values[0][key])
    for case in cases("acse", "clear_alarm", "sfsk_llc", "sfsk_hdlc", "security")
    for key in ("apdu", "llc_pdu", "hdlc_frame", "mac_frame", "ciphered_apdu")
    if key in case.values[0]
]


def check_any(data, layer=None, title_size=None):
    tree = explain(data, layer, KEYS, title_size)
    if tree.layer:
        assert shown_bytes(tree.fields) == data
    assert all(0 <= problem.offset <= len(data) for problem in tree.problems)
    assert all(len(line) <= 100 and line.isprintable() for line in render(tree.fields))
    return tree


@settings(max_examples=500)
@given(st.binary(max_size=80), st.sampled_from([None, *LAYERS]))
def test_random_bytes(data, layer):
    check_any(data, layer)


def test_damaged_examples():
    rng = random.Random(1)
    for _ in range(5000):
        data = bytearray(rng.choice(SAMPLES))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            pool = rng.choice([range(256), range(28), rng.choice(SAMPLES)])
            data[at : at + rng.randint(0, 2)] = rng.choices(pool, k=rng.randint(0, 2))
        check_any(bytes(data))


def test_every_example_cut_short_is_malformed():
    for sample in set(SAMPLES):
        whole = check_any(sample)
        # Part of a PDU with titles of 8 bytes can be a whole one with titles of 6.
        title_size = 6 if explain(sample, title_size=8).malformed else 8
        for size in range(1, len(sample) - len(find(whole, "stray zero"))):
            assert check_any(sample[:size], None, title_size).malformed, sample[:size].hex()
