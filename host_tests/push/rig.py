"""Meters that push, head-ends on loopback, and readers of pushes that use none of our code."""

import socket
import struct
import time

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from gurux_dlms import GXByteBuffer, GXReplyData
from gurux_dlms.enums import InterfaceType, Security
from gurux_dlms.secure import GXDLMSSecureClient

from plcmeter.environment import Environment
from plcmeter.meter import Meter
from plcmeter.ports.dial import Dialler
from plcmeter.ports.sockets import Ports
from plcmeter.trace import Trace
from ports.served import PATIENCE, Peer

PUSH = "0-0:25.9.0.255"
CLOCK = "0-0:1.0.0.255"
ENERGY = "1-0:1.8.0.255"
PROFILE = "1-0:99.1.0.255"
TCP, UDP, HDLC, MBUS = 0, 1, 5, 6
KEY = bytes(range(16))
AUTHENTICATION_KEY = bytes(range(0xD0, 0xE0))


def settings(service=TCP, destination="", more=(), top=None, **push):
    push = {"send_destination_and_method": [service, {"text": destination}, 0], **push}
    device = {"default_objects": True, "objects": [{"obis": PUSH, **push}, *more]}
    return {"llc": [], "logical_devices": [device], **(top or {})}


class Rig:
    """A meter with a dialler. It runs while the test waits for something."""

    def __init__(self, settings, new_socket=socket.socket, store=None):
        self.records = []
        self.meter = Meter(settings, Environment(Trace(self.records.append), store=store))
        self.model, self.device = self.meter.model, self.meter.model.devices[1]
        self.setup = self.device.find(bytes([0, 0, 25, 9, 0, 255]))
        self.ports = Ports("127.0.0.1")
        self.dialler = Dialler(self.ports, self.meter, new_socket)
        self.meter.carriers = {"wrapper": self.ports}

    def push(self):
        self.device.invoke(None, self.setup, 1, None)

    def pump(self):
        self.ports.poll(5)

    def wait(self, seconds):
        self.meter.poll(self.meter.env.now + seconds)
        self.pump()

    def traced(self, text):
        return [r["text"] for r in self.records if text in r["text"]]

    def until(self, text, count=1):
        deadline = time.monotonic() + PATIENCE
        while len(self.traced(text)) < count:
            assert time.monotonic() < deadline, [r["text"] for r in self.records]
            self.pump()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.ports.close()


class HeadEnd:
    """It holds a port of loopback. Until it listens, connections to that are refused."""

    def __init__(self, udp=False, listening=True):
        self.socket = socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(PATIENCE)
        self.port = self.socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._udp, self._peers = udp, []
        if listening and not udp:
            self.socket.listen()

    def accept(self, pump=None):
        """The meter's call, as a Peer."""
        peer = Peer.__new__(Peer)
        peer.socket, peer._udp, peer._pump = self.socket, self._udp, pump
        deadline = time.monotonic() + PATIENCE
        while pump and not peer.readable() and time.monotonic() < deadline:
            pump()
        if self._udp:
            self.socket.connect(self.socket.recvfrom(1, socket.MSG_PEEK)[1])
        else:
            peer.socket = self.socket.accept()[0]
            peer.socket.settimeout(PATIENCE)
        peer.send = peer.socket.sendall
        self._peers.append(peer.socket)
        return peer

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self.socket, *self._peers:
            each.close()


def gurux(*frames, interface=InterfaceType.HDLC):
    """What Gurux makes of a push: `value` and `time`."""
    client = GXDLMSSecureClient(useLogicalNameReferencing=True, interfaceType=interface)
    client.ciphering.security = Security.ENCRYPTION
    client.ciphering.blockCipherKey = bytearray(KEY)
    client.ciphering.authenticationKey = bytearray(AUTHENTICATION_KEY)
    push = GXReplyData()
    for frame in frames:
        client.getData(GXByteBuffer(bytearray(frame)), GXReplyData(), push)
    assert push.isComplete() and not push.isMoreData()
    return push


def read_apdu(apdu):
    return gurux(struct.pack(">4H", 1, 1, 32, len(apdu)) + apdu, interface=InterfaceType.WRAPPER)


def deciphered(apdu):
    """The content of an authenticated and encrypted general-glo-ciphering."""
    assert apdu[:2] == b"\xdb\x08"
    content = apdu[11 + (apdu[10] & 3 if apdu[10] > 127 else 0) :]
    mode = modes.GCM(apdu[2:10] + content[1:5], content[-12:], min_tag_length=12)
    cipher = Cipher(algorithms.AES(KEY), mode).decryptor()
    cipher.authenticate_additional_data(b"\x30" + AUTHENTICATION_KEY)
    return cipher.update(content[5:-12]) + cipher.finalize()


def ciphered(apdu, counter, title=b"HEAD-END"):
    header = struct.pack(">BI", 0x30, counter)
    sealed = AESGCM(KEY).encrypt(title + header[1:], apdu, header[:1] + AUTHENTICATION_KEY)[:-4]
    return b"\xdb\x08" + title + bytes([5 + len(sealed)]) + header + sealed


def hdlc_frames(data):
    frames = []
    while data:
        size = (int.from_bytes(data[1:3], "big") & 0x7FF) + 2
        frames.append(data[:size])
        data = data[size:]
    return frames
