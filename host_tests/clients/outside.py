"""Three unmodified outside clients behind one interface.

Each has `readable()`, which lists (class, code, attribute) from its own reading of the object
list, and `read`, which parses a value with its own class for that object where it has one.
"""

import contextlib
import itertools
import logging
import socket
from dataclasses import dataclass
from datetime import datetime, timezone

import serial
import structlog
from cryptography.hazmat.primitives.keywrap import aes_key_wrap
from dlms_cosem import cosem, dlms_data, enumerations, io, parsers, security, utils
from dlms_cosem.client import DlmsClient as CosemClient
from dlms_cosem.cosem.capture_object import CaptureObject
from dlms_cosem.cosem.selective_access import RangeDescriptor
from gurux_dlms import GXByteBuffer, GXDLMSClient, GXReplyData
from gurux_dlms.enums import Authentication, DataType, InterfaceType, ObjectType, Security
from gurux_dlms.objects import GXDLMSObject
from gurux_dlms.secure import GXDLMSSecureClient
from pydlms import DlmsClient as PyClient
from pydlms.apdu.xdlms import range_descriptor
from pydlms.cosem.data import DlmsData
from pydlms.cosem.time import CosemDateTime
from pydlms.obis import ObisCode
from pydlms.security.context import SecurityContext, SecurityPolicy

from ports.served import PATIENCE

structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING))

HOST = "127.0.0.1"
KEY = bytes.fromhex("000102030405060708090A0B0C0D0E0F")
AUTHENTICATION_KEY = bytes.fromhex("D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF")
MASTER_KEY = bytes.fromhex("00112233445566778899AABBCCDDEEFF")
TITLE = b"CLIENT01"
SECRET = b"sixteen byte key"

CLOCK, NAME, MESSAGE = "0.0.1.0.0.255", "0.0.42.0.0.255", "0.0.96.13.0.255"
ENERGY, TARIFF_2, PROFILE = "1.0.1.8.0.255", "1.0.1.8.2.255", "1.0.99.1.0.255"
SWITCH, SECURITY = "0.0.96.3.10.255", "0.0.43.0.0.255"

# Each session starts far above the last, so that sessions can share a meter.
_counters = itertools.count(1, 10000)


@dataclass(frozen=True)
class Level:
    client: int
    mechanism: int
    secret: bytes | None = None
    control: int = 0  # the security control byte

    def settings(self):
        names = "none", "lls", "hls", "hls_md5", "hls_sha1", "hls_gmac", "hls_sha256"
        policies = "off", "authenticated", "encrypted", "authenticated_encrypted"
        return {
            "client": self.client,
            "role": {16: "public", 32: "reader"}.get(self.client, "manager"),
            "authentication": names[self.mechanism],
            "secret": self.secret and self.secret.hex(),
            "ciphering": policies[self.control >> 4],
        }


LEVELS = {
    "none": Level(16, 0),
    "lls": Level(32, 1, b"12345678"),
    "hls": Level(2, 2, SECRET),
    "md5": Level(3, 3, SECRET),
    "sha1": Level(4, 4, SECRET),
    "sha256": Level(8, 6, SECRET),
    "sha256-ciphered": Level(9, 6, SECRET, 0x30),
    "gmac": Level(1, 5, None, 0x30),
    "gmac-authenticated": Level(5, 5, None, 0x10),
    "gmac-encrypted": Level(6, 5, None, 0x20),
    "lls-ciphered": Level(7, 1, b"12345678", 0x30),
}


def utc(*fields):
    return datetime(*fields, tzinfo=timezone.utc)


class ByLength:
    """Hands dlms-cosem each HDLC frame in the pieces that it can take.

    It cuts frames at 7E, and waits for ever on the next one if two come together or the FCS ends
    in one (github.com/u9n/dlms-cosem/issues/97). Ciphered frames do that by chance. An empty
    piece, which a serial port gives it after a timeout, gets it going again.
    """

    def __init__(self, line):
        self.connect, self.disconnect, self.send = line.connect, line.disconnect, line.send
        self._line, self._pieces = line, []

    def recv_until(self, end):
        if not self._pieces:
            start = self._line.recv(3)
            frame = start + self._line.recv((int.from_bytes(start[1:], "big") & 0x7FF) - 1)
            pieces = [piece + end for piece in frame.split(end)[:-1]]
            self._pieces = pieces[:2]
            for piece in pieces[2:]:
                self._pieces += [piece, b""] if piece == end else [piece]
        return self._pieces.pop(0)


class DlmsCosem:
    """It has no short names and no UDP."""

    def __init__(self, kind, port, level, short_names=False, key=KEY):
        line = (
            io.SerialIO(port, timeout=PATIENCE)
            if kind == "pty"
            else io.BlockingTcpIO(HOST, port, PATIENCE)
        )
        if kind == "tcp":
            transport = io.TcpTransport(level.client, 1, line)
        else:
            transport = io.HdlcTransport(
                level.client, 1, ByLength(line), server_physical_address=17
            )
        authentication = {
            0: security.NoSecurityAuthentication,
            1: lambda: security.LowLevelSecurityAuthentication(level.secret),
            2: lambda: security.HighLevelSecurityCommonAuthentication(level.secret),
            5: security.HighLevelSecurityGmacAuthentication,
        }[level.mechanism]()
        keys = {
            "encryption_key": key,
            "authentication_key": AUTHENTICATION_KEY,
            "client_system_title": TITLE,
            "client_initial_invocation_counter": next(_counters),
        }
        self.client = CosemClient(transport, authentication, **(keys if level.control else {}))

    @contextlib.contextmanager
    def session(self):
        try:
            with self.client.session():
                yield self
        finally:
            self.client.transport.io.disconnect()

    def _attribute(self, class_id, code, attribute):
        kind = enumerations.CosemInterface(class_id)
        return cosem.CosemAttribute(kind, cosem.Obis(*map(int, code.split("."))), attribute)

    def readable(self):
        data = self.client.get(self._attribute(15, "0.0.40.0.0.255", 2))
        return [
            (item.interface, ".".join(map(str, item.logical_name.to_bytes())), attribute)
            for item in parsers.AssociationObjectListParser.parse_bytes(data)
            for attribute, rights in item.attribute_access_rights.items()
            if parsers.AccessRight.READ_ACCESS in rights.access_rights
        ]

    def read(self, class_id, code, attribute):
        data = self.client.get(self._attribute(class_id, code, attribute))
        # It cannot parse a bit-string, as in smr5's configuration flags.
        if (class_id, attribute) in ((18, 3), (15, 5)) or (code, attribute) == (
            "0.1.94.31.3.255",
            2,
        ):
            assert data[0] == 4 or data[2] == 4
            return data
        return utils.parse_as_dlms_data(data)

    def write_message(self, text):
        value = dlms_data.OctetStringData(text).to_bytes()
        reply = self.client.set(self._attribute(1, MESSAGE, 2), value)
        assert reply.result == enumerations.DataAccessResult.SUCCESS

    def _act(self, class_id, code, method, data):
        kind = enumerations.CosemInterface(class_id)
        self.client.action(
            cosem.CosemMethod(kind, cosem.Obis(*map(int, code.split("."))), method), data
        )

    def switch(self, on):
        self._act(70, SWITCH, 1 + on, dlms_data.IntegerData(0).to_bytes())

    def change_key(self, key):
        self._act(
            64, SECURITY, 2, bytes.fromhex("0101 0202 1600 0918") + aes_key_wrap(MASTER_KEY, key)
        )

    def rows(self, start, end, columns=None):
        assert not columns, "it cannot choose columns"
        clock = CaptureObject(self._attribute(8, CLOCK, 2))
        data = self.client.get(self._attribute(7, PROFILE, 2), RangeDescriptor(clock, start, end))
        captured = [
            self._attribute(class_id, ".".join(map(str, name)), attribute)
            for class_id, name, attribute, _ in self.read(7, PROFILE, 3)
        ]
        rows = parsers.ProfileGenericBufferParser(captured, 15).parse_bytes(data)
        # It takes a deviation of 0 for none.
        return [
            [row[0].value.replace(tzinfo=timezone.utc)] + [c.value for c in row[1:]]
            for row in rows
        ]


class Pydlms:
    def __init__(self, kind, port, level, short_names=False, key=KEY, **options):
        options |= {"client_sap": level.client, "mechanism": level.mechanism, "timeout": PATIENCE}
        options |= {"password": level.secret, "logical_names": not short_names}
        if level.control:
            options["security"] = SecurityContext(
                key,
                AUTHENTICATION_KEY,
                TITLE,
                invocation_counter=next(_counters),
                master_key=MASTER_KEY,
                policy=SecurityPolicy(level.control),
            )
        elif level.mechanism == 6:
            options["client_system_title"] = TITLE
        if kind == "pty":
            self.client = PyClient.serial(port, server_physical=17, **options)
        elif kind == "udp":
            self.client = PyClient.udp(HOST, port, **options)
        else:
            self.client = PyClient.tcp(HOST, port, hdlc=kind == "hdlc", **options)
        self._short_names = short_names
        self._versions = {}

    @contextlib.contextmanager
    def session(self):
        with self.client:
            yield self

    def readable(self):
        entries = self.client.get_association_view()
        self._versions = {str(e.logical_name): e.version for e in entries}
        if self._short_names:
            rights = self.client.get("0.0.40.0.0.255", 12, 3).to_python()
            return by_rights(
                {e.base_name: (e.class_id, str(e.logical_name)) for e in entries}, rights
            )
        return [
            (entry.class_id, str(entry.logical_name), right.attribute_id)
            for entry in entries
            for right in entry.rights.attributes
            if right.readable
        ]

    def read(self, class_id, code, attribute):
        if class_id == 77:  # It takes transmissions_counter for an array, and GXF for a number.
            return self.client.get(code, class_id, attribute).to_python()
        value = self.client.object(code, class_id, self._versions.get(code, 0)).get(attribute)
        return value.value if isinstance(value, DlmsData) else value

    def write_message(self, text):
        self.client.set(MESSAGE, 1, 2, DlmsData.octet_string(text))

    def switch(self, on):
        self.client.object(SWITCH, 70).call("remote_reconnect" if on else "remote_disconnect")

    def change_key(self, key):
        self.client.transfer_keys({0: key})

    def rows(self, start, end, columns=None):
        limits = [
            DlmsData.octet_string(CosemDateTime.from_datetime(t).to_bytes()) for t in (start, end)
        ]
        chosen = [
            (8 if code == CLOCK else 3, ObisCode.parse(code), 2, 0) for code in columns or ()
        ]
        access = range_descriptor(*limits, selected_values=chosen)
        rows = self.client.read_profile(PROFILE, access).rows
        return [[CosemDateTime.from_bytes(row[0]).to_datetime(), *row[1:]] for row in rows]


def by_rights(objects, rights):
    """What the access_rights_list of an Association SN lets its client read."""
    return [
        (*objects[name & 0xFFFF], attribute)
        for name, attributes, _ in rights
        for attribute, mode, _ in attributes
        if mode in (1, 3, 4, 6)
    ]


class Wire:
    """Gurux does no I/O of its own."""

    def __init__(self, kind, port):
        if kind == "pty":
            line = serial.Serial(port, timeout=PATIENCE)
            self.send, self.recv = line.write, lambda: line.read(line.in_waiting or 1)
        else:
            line = socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM)
            line.settimeout(PATIENCE)
            line.connect((HOST, port))
            self.send, self.recv = line.sendall, lambda: line.recv(65536)
        self.close = line.close


class Gurux:
    def __init__(self, kind, port, level, short_names=False, key=KEY, wire=Wire):
        self.hdlc = kind in ("hdlc", "pty")
        self.client = client = GXDLMSSecureClient(
            not short_names,
            level.client,
            GXDLMSClient.getServerAddress(1, 17) if self.hdlc else 1,
            Authentication(level.mechanism),
            level.secret,
            InterfaceType.HDLC if self.hdlc else InterfaceType.WRAPPER,
        )
        if level.control:
            client.ciphering.security = Security(level.control)
            client.ciphering.systemTitle = bytearray(TITLE)
            client.ciphering.blockCipherKey = bytearray(key)
            client.ciphering.invocationCounter = next(_counters)
        elif level.mechanism == 6:
            client.ciphering.systemTitle = bytearray(TITLE)
        self.wire = wire(kind, port)
        self._received = GXByteBuffer()
        self._objects = {}

    def ask(self, frames):
        reply = GXReplyData()
        for frame in frames if isinstance(frames, list) else [frames]:
            reply.clear()
            self._exchange(frame, reply)
            while reply.isMoreData():
                more = None if reply.isStreaming() else self.client.receiverReady(reply)
                self._exchange(more, reply)
        assert reply.error == 0, reply.getErrorMessage()
        return reply

    def _exchange(self, frame, reply):
        if frame:
            self.wire.send(bytes(frame))
            self._received.clear()
        while not self.client.getData(self._received, reply):
            data = self.wire.recv()
            assert data, "no reply"
            self._received.set(data)

    @contextlib.contextmanager
    def session(self):
        client = self.client
        try:
            if self.hdlc:
                client.parseUAResponse(self.ask(client.snrmRequest()).data)
            client.parseAareResponse(self.ask(client.aarqRequest()).data)
            if client.authentication > Authentication.LOW:
                reply = self.ask(client.getApplicationAssociationRequest())
                client.parseApplicationAssociationResponse(reply.data)
            yield self
            self.ask(client.releaseRequest())
            if self.hdlc:
                self.ask(client.disconnectRequest())
        finally:
            self.wire.close()

    def know(self, class_id, code, short_name):
        """Instead of reading the object list."""
        obj = self._objects[code] = GXDLMSClient.createObject(ObjectType(class_id))
        obj.logicalName = code
        obj.shortName = 0 if self.client.useLogicalNameReferencing else short_name
        self.client.objects.append(obj)

    def object(self, code):
        if not self._objects:
            listed = self.client.parseObjects(
                self.ask(self.client.getObjectsRequest()).data, False
            )
            self._objects = {obj.logicalName: obj for obj in listed}
        return self._objects[code]

    def readable(self):
        own = self.object("0.0.40.0.0.255")
        objects = self._objects.values()
        if not self.client.useLogicalNameReferencing:
            rights = self.ask(self.client.read(own, 3)).value
            return by_rights(
                {o.shortName: (int(o.objectType), o.logicalName) for o in objects}, rights
            )
        return [
            (int(obj.objectType), obj.logicalName, right.index)
            for obj in objects
            for right in obj.attributes
            if (right.access3 & 1 if own.version >= 3 else right.access in (1, 3, 4, 6))
        ]

    def read(self, class_id, code, attribute):
        obj = self.object(code)
        if (class_id, attribute) == (7, 2) and not obj.captureObjects:
            self.read(7, code, 3)
        value = self.ask(self.client.read(obj, attribute)).value
        if type(obj) is GXDLMSObject:
            assert class_id in (*range(50, 57), 77)  # It lacks S-FSK and M-Bus diagnostic.
            return value
        return self.client.updateValue(obj, attribute, value)

    def write_message(self, text):
        obj = self.object(MESSAGE)
        obj.setDataType(2, DataType.OCTET_STRING)
        obj.value = bytearray(text)
        self.ask(self.client.write(obj, 2))

    def switch(self, on):
        obj = self.object(SWITCH)
        self.ask(obj.remoteReconnect(self.client) if on else obj.remoteDisconnect(self.client))

    def change_key(self, key):
        self.ask(self.object(SECURITY).globalKeyTransfer(self.client, MASTER_KEY, [(0, key)]))

    def rows(self, start, end, columns=None):
        profile = self.object(PROFILE)
        self.read(7, PROFILE, 3)
        chosen = [c for c in profile.captureObjects if c[0].logicalName in (columns or ())]
        reply = self.ask(self.client.readRowsByRange(profile, start, end, chosen))
        rows = self.client.updateValue(profile, 2, reply.value, chosen or None)
        return [[row[0].value, *row[1:]] for row in rows]


CLIENTS = {"dlms-cosem": DlmsCosem, "gurux": Gurux, "pydlms": Pydlms}
