"""Three independent clients, unmodified, against the server in the same process."""

import struct

import pytest
from dlms_cosem import cosem, enumerations, security
from dlms_cosem.client import DlmsClient as CosemClient
from gurux_dlms import GXByteBuffer, GXReplyData
from gurux_dlms.enums import Authentication, Conformance, DataType, InterfaceType, Security
from gurux_dlms.objects import GXDLMSClock, GXDLMSData, GXDLMSSecuritySetup
from gurux_dlms.secure import GXDLMSSecureClient
from pydlms.association import AssociationSettings
from pydlms.client import DlmsClient as PyClient
from pydlms.cosem.data import DlmsData
from pydlms.link import ApduLink
from pydlms.security.context import SecurityContext
from pydlms.security.hls import Mechanism

from dlms.peer import AUTHENTICATION_KEY, KEY, MASTER_KEY, PASSWORD, TITLE, Bench, manager

NAME = b"MMM0000012345678"
NEW_KEY = bytes(range(100, 116))
SECRET = b"sixteen byte key"
HLS = {2: "hls", 3: "hls_md5", 4: "hls_sha1"}


def default_meter(mechanism=None, **settings):
    if mechanism in HLS:
        settings["associations"] = manager(authentication=HLS[mechanism], secret=SECRET.hex())
    return Bench(logical_devices=[{"default_objects": True}], load={"history_days": 2}, **settings)


def drops(bench):
    return [record["text"] for record in bench.records if record["event"] == "drop"]


class Link(ApduLink):
    """For pydlms, and with send_request for dlms-cosem."""

    def __init__(self, bench, client):
        self.channel, self.client_sap, self.replies = bench.channel, client, []

    def connect(self):
        pass

    def disconnect(self):
        pass

    def send_apdu(self, apdu):
        reply = self.channel.receive(self.client_sap, 1, apdu)
        while reply:
            self.replies.append(reply)
            reply = self.channel.pending(self.client_sap, 1)

    def receive_apdu(self, timeout=None):
        return self.replies.pop(0)

    def send_request(self, apdu):
        self.send_apdu(apdu)
        return self.receive_apdu()


@pytest.mark.parametrize(
    ("client", "mechanism", "authentication"),
    [
        (16, 0, security.NoSecurityAuthentication()),
        (32, 1, security.LowLevelSecurityAuthentication(PASSWORD)),
        (1, 2, security.HighLevelSecurityCommonAuthentication(SECRET)),
        (1, 5, security.HighLevelSecurityGmacAuthentication()),
    ],
)
def test_dlms_cosem_reads_at_each_level(client, mechanism, authentication):
    bench = default_meter(mechanism, dlms={"block_size": 200})
    keys = {"encryption_key": KEY, "authentication_key": AUTHENTICATION_KEY}
    peer = CosemClient(Link(bench, client), authentication, **(keys if mechanism == 5 else {}))

    def read(class_id, *obis):
        kind = enumerations.CosemInterface(class_id)
        return peer.get(cosem.CosemAttribute(kind, cosem.Obis(*obis), 2))

    with peer.session():
        assert read(1, 0, 0, 42, 0, 0) == b"\x09\x10" + NAME
        assert bytes.fromhex("09060000010000FF") in read(15, 0, 0, 40, 0, 0)
    assert not bench.channel.associations
    assert not drops(bench)


def pydlms(bench, client, mechanism, counter=0, key=KEY, **settings):
    if mechanism == 5:
        settings["security"] = SecurityContext(
            key, AUTHENTICATION_KEY, TITLE, invocation_counter=counter, master_key=MASTER_KEY
        )
        settings["require_verified_release"] = True
    secret = PASSWORD if mechanism == 1 else SECRET if mechanism in HLS else None
    return PyClient(
        Link(bench, client), AssociationSettings(Mechanism(mechanism), secret, **settings)
    )


LEVELS = [(16, 0), (32, 1), (1, 2), (1, 3), (1, 4), (1, 5)]


@pytest.mark.parametrize("logical_names", [True, False])
@pytest.mark.parametrize(("client", "mechanism"), LEVELS)
def test_pydlms_reads_at_each_level(client, mechanism, logical_names):
    bench = default_meter(mechanism)
    with pydlms(bench, client, mechanism, logical_names=logical_names) as peer:
        assert peer.get("0.0.42.0.0.255", 1, 2).value == NAME
    assert not bench.channel.associations
    assert not drops(bench)


@pytest.mark.parametrize("logical_names", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"protection": "general-glo"},
        {"use_dedicated_key": True},
        {"use_dedicated_key": True, "protection": "general-glo"},
        {"propose_gbt": True, "gbt_window": 3},
    ],
    ids=str,
)
def test_pydlms_moves_long_values_both_ways(options, logical_names):
    bench = default_meter(dlms={"max_pdu": 128})
    message = bytes(range(250)) * 3
    # pydlms cannot join Read blocks: it misses the count and choice that 7.3.8 puts in them.
    pdu = 200 if logical_names else 1000
    with pydlms(
        bench, 1, 5, logical_names=logical_names, max_receive_pdu_size=pdu, **options
    ) as peer:
        for _ in range(2):
            peer.set("0.0.96.13.0.255", 1, 2, DlmsData.octet_string(message))
            assert peer.get("0.0.96.13.0.255", 1, 2).value == message
    assert not drops(bench)


@pytest.mark.parametrize("window", [1, 3, 63])
def test_pydlms_reads_a_profile_in_ciphered_general_blocks(window):
    bench = default_meter(dlms={"conformance": "FFEFFF", "block_size": 200})
    with pydlms(bench, 1, 5, propose_gbt=True, gbt_window=window) as peer:
        rows = peer.get("1.0.99.1.0.255", 7, 2).value
        assert len(rows) == peer.get("1.0.99.1.0.255", 7, 7).value > 100
    assert not drops(bench)


def test_pydlms_changes_the_key_releases_and_comes_back():
    bench = default_meter()
    with pydlms(bench, 1, 5) as peer:
        peer.transfer_keys({0: NEW_KEY})
    with pydlms(bench, 1, 5, key=NEW_KEY) as peer:
        assert peer.get("0.0.42.0.0.255", 1, 2).value == NAME


class Gurux:
    def __init__(self, bench, client, mechanism, logical_names=True):
        self.link = Link(bench, client)
        secret = PASSWORD if mechanism == 1 else SECRET if mechanism in HLS else None
        self.client = GXDLMSSecureClient(
            logical_names, client, 1, Authentication(mechanism), secret, InterfaceType.WRAPPER
        )
        if mechanism == 5:
            self.client.ciphering.security = Security.AUTHENTICATION_ENCRYPTION

    def ask(self, frames):
        reply = GXReplyData()
        for frame in frames:
            reply.clear()
            self._send(frame, reply)
            while reply.isMoreData():
                self._send(self.client.receiverReady(reply), reply)
        assert reply.error == 0
        return reply

    def _send(self, frame, reply):
        self.link.send_apdu(bytes(frame[8:]))
        while self.link.replies:
            apdu = self.link.receive_apdu()
            header = struct.pack(">4H", 1, 1, self.link.client_sap, len(apdu))
            assert self.client.getData(GXByteBuffer(header + apdu), reply)

    def open(self):
        client = self.client
        client.parseAareResponse(self.ask(client.aarqRequest()).data)
        if client.authentication > Authentication.LOW:
            reply = self.ask(client.getApplicationAssociationRequest())
            client.parseApplicationAssociationResponse(reply.data)
        return client

    def read(self, obj, attribute):
        return self.client.updateValue(
            obj, attribute, self.ask(self.client.read(obj, attribute)).value
        )


# Gurux fails an assertion of its own when it ciphers with short names.
@pytest.mark.parametrize(
    ("client", "mechanism", "logical_names"),
    [(*level, True) for level in LEVELS] + [(*level, False) for level in LEVELS[:-1]],
)
def test_gurux_reads_the_association_and_security_objects(client, mechanism, logical_names):
    bench = default_meter(mechanism)
    peer = Gurux(bench, client, mechanism, logical_names)
    client = peer.open()
    objects = client.parseObjects(peer.ask([client.getObjectsRequest()]).data)
    (name,) = [obj for obj in objects if obj.logicalName == "0.0.42.0.0.255"]
    assert peer.read(name, 2) == NAME.decode()
    for obj in objects:
        if obj.objectType in (12, 15, 64):
            for attribute in range(1, {12: 4, 15: 9, 64: 5}[obj.objectType] + 1):
                if attribute != 7:
                    peer.read(obj, attribute)
    peer.ask(client.releaseRequest())
    assert not bench.channel.associations
    assert not drops(bench)


@pytest.mark.parametrize("general_blocks", [False, True])
def test_gurux_moves_long_values_with_a_dedicated_key_and_a_protected_release(general_blocks):
    bench = default_meter(
        dlms={"max_pdu": 200, "block_size": 100},
        security={"protected_release": True},
    )
    peer = Gurux(bench, 1, 5)
    peer.client.ciphering.dedicatedKey = bytearray(NEW_KEY)
    peer.client.useProtectedRelease = True
    if general_blocks:
        peer.client.proposedConformance |= Conformance.GENERAL_BLOCK_TRANSFER
    client = peer.open()
    message = GXDLMSData("0.0.96.13.0.255")
    message.setDataType(2, DataType.OCTET_STRING)
    message.value = sent = bytearray(range(250)) * 2
    peer.ask(client.write(message, 2))
    assert peer.read(GXDLMSData("0.0.96.13.0.255"), 2) == sent
    peer.ask(client.releaseRequest())
    assert not bench.channel.associations
    assert not drops(bench)


def test_gurux_changes_the_key_and_goes_on_with_it():
    peer = Gurux(default_meter(), 1, 5)
    client = peer.open()
    peer.ask(
        GXDLMSSecuritySetup("0.0.43.0.0.255").globalKeyTransfer(client, MASTER_KEY, [(0, NEW_KEY)])
    )
    client.ciphering.blockCipherKey = bytearray(NEW_KEY)
    assert peer.read(GXDLMSClock("0.0.1.0.0.255"), 2).value.year >= 2000
