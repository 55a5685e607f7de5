"""The files that `plcmeter clone` reads. What is not XML is a capture."""

import contextlib
import io
import json

from captures import samples
from clone import saved
from plcmeter.cosem.notation import obis_text
from plcmeter_tools.clone import captured, gurux, xml_tree
from plcmeter_tools.inputs import UserError

WEIGHT = 5
MAX_SIZE = 2500


def seeds():
    texts = saved.XML, saved.GXC, saved.OLD_GXC, saved.LN_LOG, saved.SN_LOG
    push = samples.push(text=b"text")
    record = {"time": 0, "layer": "apdu", "event": "tx", "text": "", "wire": push.hex()}
    return [
        *(text.encode() for text in (*texts, json.dumps(record), push.hex())),
        samples.SNRM + samples.UA + samples.hdlc(samples.LLC + push),
        samples.pcap([samples.tcp(samples.wrapper(push), 1)]),
    ]


def run(data):
    with contextlib.suppress(UserError):
        is_xml = xml_tree.is_xml(data)
        meter = gurux.read(data) if is_xml else captured.read(io.BytesIO(data), "fuzz")
        assert meter.objects
        for found in meter.objects:
            assert obis_text(found.logical_name) and all(found.values.values())
