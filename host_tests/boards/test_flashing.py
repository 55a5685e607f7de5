"""What goes to a board, with a stand-in for mpremote. The real one runs on the emulated Pico."""

import json
import posixpath
from pathlib import Path

import pytest
from littlefs import LittleFS

from plcmeter_tools.deploy import bundle, flashing, mip
from plcmeter_tools.deploy.bundle import Bundle
from support.command import plcmeter

MINIMAL = bundle.ROOT / "boards" / "minimal.json"
PICO = {
    "platform": "rp2",
    "machine": "Raspberry Pi Pico with RP2040",
    "radio": False,
    "heap": 245888,
    "version": (1, 28, 0),
    "mpy": 0x1306,
    "settings": None,
    "scripts": {"boot.py": b"", "main.py": b""},
    "root": [],
    "ours": [],
    "source": [],
}

ESP32 = {
    "platform": "esp32",
    "mpy": 0x2B06,
    "machine": "Generic ESP32 module with ESP32",
    "heap": 165 << 10,
}


@pytest.fixture
def flash(monkeypatch):
    def run(*flags, **survey):
        def mpremote(port, *args):
            if "cp" not in args:
                return repr({**PICO, **survey})
            run.steps = args[1].splitlines()[1:]
            folder = next(arg for arg in args if isinstance(arg, Path)).parent
            paths = [path for path in folder.rglob("*") if path.is_file()]
            run.files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
            return ""

        run.files = None
        monkeypatch.setattr(flashing, "mpremote", mpremote)
        return plcmeter("flash", *flags)

    return run


def test_only_what_the_configuration_needs_is_copied(flash):
    assert flash().status == 0
    everything = set(flash.files)
    assert flash("--config", MINIMAL).status == 0
    assert set(flash.files) < everything
    for module in ("link/hdlc", "dlms/sn", "codec/gcm", "phy/kernels", "board/serial"):
        assert f"lib/plcmeter/{module}.mpy" not in flash.files
    assert flash.files["lib/boards/pico/kernels.mpy"][:3] == b"M\x06\x13"


@pytest.mark.parametrize("kernel", ["probe", "reject"])
def test_a_board_without_a_notch_kernel_gets_the_portable_one(
    flash, monkeypatch, tmp_path, kernel
):
    own, real = "boards.pico.kernels", bundle.source_of
    three = tmp_path / "kernels.py"
    three.write_text(real(own).read_text().replace(kernel, "other"))
    monkeypatch.setattr(bundle, "source_of", lambda name: three if name == own else real(name))
    assert flash("--config", MINIMAL).status == 0
    assert "lib/plcmeter/phy/kernels.mpy" in flash.files


def test_the_board_is_asked_what_it_is(flash):
    assert "to the esp32" in flash(**ESP32).out
    assert "lib/plcmeter/phy/kernels.mpy" in flash.files


@pytest.mark.parametrize(
    ("survey", "cause"),
    [
        ({"version": (1, 22, 1)}, "MicroPython 1.22.1; install 1.28"),
        ({"mpy": 0x1307}, "does not load .mpy 6.3"),
        ({"machine": "Raspberry Pi Pico2 with RP2350"}, "not an RP2040"),
        ({"heap": 150000}, "KB of the board's 146 KB of heap; leave out"),
        ({"radio": True, "settings": b'{"board": {"adc_pin": 29}}'}, "GP29 belongs to the radio"),
        ({"platform": "esp32"}, "is esp32, which is not board pico"),
        ({"settings": b"{"}, "give --config"),
        ({"settings": b'{"board": {"adc_pin": 3}}'}, "meter.json: board.adc_pin: expected one of"),
    ],
)
def test_nothing_is_copied_to_an_unfit_board(flash, survey, cause):
    assert flash("--board", "pico", **survey).refused(cause)
    assert flash.files is None


@pytest.mark.parametrize("chip", ["ESP32S2", "ESP32S3", "ESP32C3", "ESP32-C6"])
def test_nothing_is_copied_to_another_chip_of_the_family(flash, chip):
    assert flash(**ESP32 | {"machine": f"Generic module with {chip}"}).refused(chip)
    assert flash.files is None


def test_the_default_meter_is_refused_for_an_esp32(flash):
    assert flash(**ESP32, settings=b"{}").refused("of the board's 165 KB of heap")


def test_the_boards_own_configuration_stays_in_force(flash):
    flash(settings=MINIMAL.read_bytes())
    assert json.loads(flash.files["meter.json"]) == {
        **json.loads(MINIMAL.read_text()),
        "board": {"name": "pico", "uart": None},
    }
    flash(settings=flash.files["meter.json"])
    assert flash.steps == []


def test_nothing_of_the_users_is_lost(flash):
    flash(
        "--config",
        MINIMAL,
        settings=b"{}",
        scripts={"boot.py": b"# plcmeter", "main.py": b"import app"},
        root=["main.py.1.bak", "state"],
        ours=["/lib/plcmeter/old/x.mpy", "/lib/plcmeter/old", "/lib/plcmeter/meter.mpy"],
    )
    assert flash.steps == [
        "os.rename('/main.py', '/main.py.2.bak')",
        "os.rename('/meter.json', '/meter.json.1.bak')",
        "os.remove('/lib/plcmeter/old/x.mpy')",
        "os.remove('/lib/plcmeter/old')",
    ]


def test_a_board_gets_plain_utf_8(flash, tmp_path):
    (tmp_path / "meter.json").write_text('{"mac": {"address": "0x10"}}', "utf-16")
    flash("--config", tmp_path / "meter.json")
    settings = json.loads(flash.files["meter.json"].decode("ascii"))
    assert settings == {"version": 1, "mac": {"address": "0x10"}, "board": {"name": "pico"}}


def test_a_class_of_the_users_goes_along(tmp_path, monkeypatch):
    source = "from plcmeter.cosem.data import Data\nclass Mine(Data): pass\n"
    (tmp_path / "my_classes.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    objects = [{"class": "my_classes.Mine", "obis": "0-0:128.0.0.255"}]
    sources = Bundle("pico", {"logical_devices": [{"objects": objects}]}).sources()
    assert {"my_classes", "plcmeter.cosem.data"} <= set(sources)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"board": {"name": "esp32"}}, "it is for esp32, not pico"),
        ({"board": {"output": "ladder", "output_pin": 12}}, "GP16 is already the output_pin"),
        ({"board": {"output": "ladder", "output_pin": 27}}, "past GP29"),
        ({"board": {"uart": {"tx": 4}}}, "UART0 has no TX at GP4"),
        ({"board": {"tx_enable": 3}}, "the nearest is 'tx_enable_pin'"),
        ({"line": {"sample_rate": 176400}}, "48 MHz over a whole number"),
    ],
)
def test_mistakes_in_the_boards_keys(flash, tmp_path, settings, cause):
    (tmp_path / "meter.json").write_text(json.dumps(settings))
    assert flash("--config", tmp_path / "meter.json").refused(cause)


def test_no_board(tmp_path):
    assert plcmeter("flash", "--port", tmp_path / "absent").refused("failed to access")
    assert plcmeter("flash", "--board", "uno").refused("there are esp32, pico")


def test_package_json_is_current():
    for name, text in mip.packages().items():
        assert (bundle.ROOT / name).read_text() == text, "make package.json"


def test_what_mip_installs_fits_a_pico_w_with_room_for_the_state():
    disk = LittleFS(block_size=4096, block_count=212, prog_size=256)
    for place, source in json.loads(mip.packages()["package.json"])["urls"]:
        path = posixpath.normpath("lib/" + place)
        if "/" in path:
            disk.makedirs(posixpath.dirname(path), exist_ok=True)
        with disk.open(path, "wb") as file:
            file.write((bundle.ROOT / source).read_bytes())
    assert disk.used_block_count <= 212 - 8
