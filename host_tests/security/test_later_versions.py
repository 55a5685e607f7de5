"""Association LN 2 and 3, Security setup 1, and HLS with SHA-256."""

import hashlib

import pytest
from dlms_cosem.parsers import AccessRight, AssociationObjectListParser
from gurux_dlms import GXByteBuffer, GXDLMSClient
from gurux_dlms.enums import AccessMode3, MethodAccessMode3

from dlms.peer import (
    ASSOCIATION,
    CTOS,
    GUARDED,
    METER_TITLE,
    NOT_POSSIBLE,
    OBJECTS,
    PASSWORD,
    SECURITY_SETUP,
    TEXT,
    TITLE,
    Bench,
    H,
    Secure,
    aarq,
    action,
    fetch,
    get,
    manager,
    octets,
    opened,
    rlrq,
    stoc,
    verdict,
)
from security.test_keys import GET, NEW, OTHER, SEVEN, Flash, transfer

ANN = H("0202 1107 0A03") + b"Ann"


@pytest.mark.parametrize("right", [True, False])
def test_sha256_binds_both_titles_and_both_challenges(right):
    bench = Bench(associations=manager(authentication="hls_sha256", password="12345678"))
    assert verdict(bench.send(aarq(1, 6, CTOS))) == (1, 3)
    challenge = stoc(bench.send(aarq(1, 6, CTOS, TITLE)))
    titles = TITLE + METER_TITLE if right else METER_TITLE + TITLE
    answer = hashlib.sha256(PASSWORD + titles + challenge + CTOS).digest()
    reply = bench.send(action(ASSOCIATION, 1, octets(answer)))
    proof = hashlib.sha256(PASSWORD + METER_TITLE + TITLE + CTOS + challenge).digest()
    assert reply[3:] == (H("000100") + octets(proof) if right else H("0300"))
    assert bench.send(GET) == (SEVEN if right else NOT_POSSIBLE)


def test_users_are_added_stored_asked_for_and_removed():
    settings = {"dlms": {"association_version": 2}, "store": Flash()}
    bench = opened(**settings)
    assert bench.send(get(ASSOCIATION, 11))[4:] == H("0202 1100 0A00")
    assert bench.send(action(ASSOCIATION, 5, ANN))[3] == 0
    bench = Bench(associations=manager(), **settings)
    assert verdict(bench.send(aarq())) == (1, 6)
    assert verdict(bench.send(aarq(xA9=H("020107")))) == (0, 0)
    assert [bench.send(get(ASSOCIATION, n))[4:] for n in (10, 11)] == [b"\1\1" + ANN, ANN]
    assert [bench.send(action(ASSOCIATION, 6, ANN))[3] for _ in range(2)] == [0, 250]
    bench.send(rlrq())
    assert verdict(bench.send(aarq())) == (0, 0)
    users = [H("0202 11") + bytes([n]) + H("0A00") for n in range(17)]
    assert [bench.send(action(ASSOCIATION, 5, user))[3] for user in users] == [0] * 16 + [250]


def test_dlms_cosem_reads_the_rights_of_version_3():
    bench = opened(dlms={"association_version": 3}, logical_devices=[{"objects": OBJECTS[:]}])
    listed = fetch(bench.send, get(ASSOCIATION))
    items = AssociationObjectListParser.parse_bytes(listed)
    rights = {
        item.logical_name.to_bytes(): item.attribute_access_rights[2].access_rights
        for item in items
    }
    assert rights[TEXT[2:]] == [AccessRight.READ_ACCESS, AccessRight.WRITE_ACCESS]
    assert rights[GUARDED[2:]] == [*rights[TEXT[2:]], AccessRight.AUTHENTICATED_REQUEST]


def test_gurux_reads_version_3():
    # It cannot take a right that needs authentication, so these objects have none.
    bench = opened(dlms={"association_version": 3}, logical_devices=[{}])
    listed = GXByteBuffer(fetch(bench.send, get(ASSOCIATION)))
    own = GXDLMSClient(True).parseObjects(listed, False)[0]
    assert (own.version, own.getAttributeCount(), own.getMethodCount()) == (3, 11, 6)
    assert own.getMethodAccess3(5) == MethodAccessMode3.ACCESS
    assert (own.getAccess3(7), own.getAccess3(10)) == (AccessMode3.WRITE, AccessMode3.READ)


def version_1(store=None, version=1):
    associations = manager(ciphering="optional")
    return Bench(store=store, associations=associations, security={"setup_version": version})


def test_the_policy_of_version_1_is_a_set_of_bits():
    peer = Secure(version_1()).open()
    for asked, result, shown in (0x10, 250, 0), (0x04, 0, 0x24), (0x48, 250, 0x24), (12, 0, 0x6C):
        assert peer.ask(action(SECURITY_SETUP, 1, bytes([0x16, asked])))[3] == result
        assert peer.ask(get(SECURITY_SETUP))[4:] == bytes([0x16, shown])
    assert peer.send(GET, control=0x10)[0] == 0xD8
    assert peer.ask(get(SECURITY_SETUP, 6))[4:] == b"\1\0"
    assert peer.ask(action(SECURITY_SETUP, 3, b"\1\0"))[3] == 3


def test_only_version_1_takes_a_new_master_key():
    assert Secure(version_1(version=0)).open().ask(transfer((3, NEW)))[3] != 0
    store = Flash()
    assert Secure(version_1(store)).open().ask(transfer((3, NEW)))[3] == 0
    peer = Secure(version_1(store), counter=2000).open()
    assert peer.ask(transfer((0, OTHER)))[3] == 250
    assert peer.ask(transfer((0, OTHER), master=NEW))[3] == 0
