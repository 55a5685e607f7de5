"""The part of a clone's configuration that is not objects."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from plcmeter import config
from plcmeter.codec import axdr
from plcmeter.config import links, services
from plcmeter.cosem.class_ids import ASSOCIATION_LN, SECURITY_SETUP
from plcmeter.cosem.notation import obis_text
from plcmeter.dlms.conformance import ALL_LN, ALL_SN

from ..concentrator.reading import MECHANISMS
from . import values
from .observed import Client, Observed

if TYPE_CHECKING:
    from plcmeter.interfaces import Json, Settings

CURRENT = bytes((0, 0, 40, 0, 0, 255))
SETUP, COUNTER = bytes((0, 0, 43, 0, 0, 255)), bytes((0, 0, 43, 1, 0, 255))
_STAND_IN = b"12345678"
_MAX_PER_DEVICE = 14
_SUITE = 3  # of a Security setup
_HDLC_SETUP = 23
# Its attributes from 3 on.
_HDLC_KEYS = (
    *("window_transmit", "window_receive", "max_info_transmit", "max_info_receive"),
    *("inter_octet_timeout", "inactivity_timeout", "address"),
)


def keyed(meter: Observed) -> bool:
    return any(c.ciphering != "off" or c.authentication == "hls_gmac" for c in meter.clients)


def _accepted(meter: Observed, section: str, given: "Settings") -> "Iterator[tuple[str, Json]]":
    for key, value in given.items():
        try:
            if value is not None:
                (links.FIELDS | services.FIELDS)[section][1]({key: value})
                yield key, value
        except config.ConfigError:
            meter.note(f"{section}.{key} is outside what plcmeter allows, so it has its default.")


def settle_clients(meter: Observed) -> None:
    """Leave only clients that a configuration can have, and at least one for each device."""
    kept: list[Client] = []
    for client in meter.clients:
        name, others = f"Client {client.client}", [c.client for c in kept if c.sap == client.sap]
        if not 0 < client.client < 256 or client.client in others:
            meter.note(f"{name} is left out: its address is not 1 to 255, or is used twice.")
            continue
        if len(others) == _MAX_PER_DEVICE:
            meter.note(f"{name} is left out: a device has at most {_MAX_PER_DEVICE}.")
            continue
        if client.authentication not in MECHANISMS:
            meter.note(f"{name} has hls_gmac, as plcmeter lacks {client.authentication}.")
            client.authentication = "hls_gmac"
        if client.authentication in ("none", "hls_gmac"):
            client.secret = None
        elif not 0 < len(client.secret or b"") <= (16 if client.authentication == "hls" else 64):
            meter.note(f"{name} has the default reader's password: its own is unknown or long.")
            client.secret = _STAND_IN
        code = client.counter_object
        if code and (code[0], code[2], code[3]) != (0, 43, 1):
            meter.note(f"The frame counter {obis_text(code)} stands still in the clone.")
            client.counter_object = None
        kept.append(client)
    for sap in sorted({obj.sap for obj in meter.objects} - {c.sap for c in kept}):
        meter.note(f"No client of device {sap} is known, so client 16 may read everything.")
        kept.append(Client(16, sap, "LN SN"))
    meter.clients = kept


def association(client: Client, role: str) -> "Settings":
    entry: Settings = {"client": client.client, "sap": client.sap, "role": role}
    entry |= {"naming": client.naming.split(), "authentication": client.authentication}
    if client.secret and values.printable(client.secret):
        entry["password"] = client.secret.decode()
    elif client.secret:
        entry["secret"] = client.secret.hex().upper()
    if client.counter_object not in (None, COUNTER):
        entry["counter_object"] = obis_text(client.counter_object or COUNTER)
    if client.keys:
        entry["keys"] = {name: key.hex().upper() for name, key in client.keys.items()}
    return entry | {"ciphering": client.ciphering}


def general(meter: Observed) -> "Settings":
    settings: Settings = {"version": config.VERSION}
    if meter.system_title and len(meter.system_title) in (6, 8):
        settings["system_title"] = meter.system_title.hex().upper()
    else:
        meter.note("The system title is not known, so the clone has the default one.")
    dlms: Settings = {"max_pdu": meter.max_pdu, "block_size": meter.block_size}
    if meter.conformance is not None:
        dlms["conformance"] = f"{meter.conformance:06X}"
        lacking = meter.conformance & ~(ALL_LN | ALL_SN)
        if bits := [str(bit) for bit in range(24) if lacking & 1 << 23 - bit]:
            meter.note(f"plcmeter does not offer conformance bit {', '.join(bits)}.")
    hdlc = {}
    setups = [obj for obj in meter.objects if obj.class_id == _HDLC_SETUP]
    for index, key in enumerate(_HDLC_KEYS, 3):
        value = setups[0].values.get(index, b"") if setups else b""
        if values.sound(value) and value[0] in values.INTEGERS:
            hdlc[key] = axdr.decode(value)
    keys: Settings = {name: key.hex().upper() for name, key in meter.keys.items()}
    if keyed(meter) and "encryption_key" not in keys:
        meter.note("The keys are not known, so the clone has the default ones.")
    elif keyed(meter) and "master_key" not in keys:
        meter.note("The master key is not known, so the clone has the default one.")
    # A file may have only numbered associations. The current one then has their version.
    associations = [obj for obj in meter.objects if obj.class_id == ASSOCIATION_LN]
    for obj in sorted(associations, key=lambda obj: obj.logical_name != CURRENT)[:1]:
        dlms["association_version"] = min(max(obj.version, 1), 3)
        if obj.version != dlms["association_version"]:
            meter.note(f"plcmeter's current association cannot have version {obj.version}.")
    for obj in meter.objects:
        if (obj.class_id, obj.logical_name, obj.version) == (SECURITY_SETUP, SETUP, 1):
            keys["setup_version"] = 1
        if obj.class_id == SECURITY_SETUP and obj.values.get(_SUITE, b"\0")[-1:] > b"\0":
            meter.note(f"{obis_text(obj.logical_name)} has a suite other than plcmeter's 0.")
    for section, given in ("dlms", dlms), ("hdlc", hdlc | meter.hdlc), ("security", keys):
        settings[section] = dict(_accepted(meter, section, given))
    if meter.keys.get("authentication_key") == b"":
        settings["security"]["authentication_key"] = None
    settings["quirks"] = meter.quirks
    return settings
