import json
import re

import pytest

from plcmeter_tools.deploy.bundle import Bundle, default_settings
from plcmeter_tools.deploy.modem_bundle import ModemBundle


@pytest.mark.parametrize("board", ["pico", "esp32"])
def test_a_modem_has_the_meters_settings_and_none_of_its_upper_layers(board):
    settings = default_settings(board) | {"line": {"baud": 1200}, "llc": []}
    bundle = ModemBundle(board, settings)
    files = bundle.files()
    assert json.loads(files["meter.json"]) == Bundle(board, settings).settings
    assert "1200" in bundle.linked()[0]["meter_checked"]
    assert not [name for name in files if re.search("dlms|cosem|station|hdlc|faults", name)]
    assert sum(map(len, files.values())) < 60000


def test_a_modem_speaks_the_dialect_of_its_configuration():
    bundle = ModemBundle("pico", {"mac": {"dialect": {"fcs_covers_credits": False}}})
    assert "lib/plcmeter/link/dialect.mpy" in bundle.files()
