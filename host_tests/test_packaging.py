"""What users install works away from the checkout, and compiles for both boards."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import mpy_cross
import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(("arch", "board"), [("armv6m", "pico"), ("xtensawin", "esp32")])
def test_all_firmware_compiles(arch, board, tmp_path):
    sources = [*(ROOT / "firmware").rglob("*.py"), *(ROOT / "boards" / board).glob("*.py")]
    assert len(sources) > 20
    for source in sources:
        command = [mpy_cross.mpy_cross, f"-march={arch}", "-o", tmp_path / "out.mpy", source]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs Python with the unpacked wheel and its dependencies, but not the checkout."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    path = os.pathsep.join([str(folder / "site"), sysconfig.get_path("purelib")])

    def run(*args):
        environment = {**os.environ, "PYTHONPATH": path}
        command = [sys.executable, "-S", *args]
        result = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_the_wheel_runs_the_demo(installed):
    assert str(ROOT) not in installed("-c", "import plcmeter; print(plcmeter.__file__)")
    assert "found, registered and read" in installed("-m", "plcmeter_tools", "demo")


def test_the_wheel_has_what_a_board_needs(installed):
    code = "from plcmeter_tools.deploy.bundle import Bundle; print(*Bundle('pico', {}).files())"
    assert {"main.py", "lib/meter.mpy", "lib/boards/pico/driver.mpy"} <= set(
        installed("-c", code).split()
    )


def test_the_wheel_has_the_whole_page(installed):
    code = "import importlib.resources as r; print(r.files('plcmeter_tools.control') / 'page')"
    packed = Path(installed("-c", code).strip())
    source = ROOT / "tools/plcmeter_tools/control/page"
    assert packed != source and (packed / "index.html").exists()
    assert sorted(os.listdir(packed)) == sorted(os.listdir(source))
