# To freeze plcmeter into an image, add to its manifest: include("PATH/manifest.py", board="pico")
# legacy=True adds the older profiles, for which a stock Pico's image has no room.
import atexit
import shutil
import tempfile
from pathlib import Path

metadata(description="A DLMS/COSEM test meter for S-FSK power lines", version="0.1.0")
options.defaults(board="pico", legacy=False)

folder = Path(tempfile.mkdtemp(prefix="plcmeter-"))
atexit.register(shutil.rmtree, folder)
for top, pattern in ("firmware", "plcmeter/**/*.py"), (".", f"boards/{options.board}/*.py"):
    for path in Path(top).glob(pattern):
        name = path.relative_to(top)
        unused = path.stem in ("interfaces", "cpython", "big_integers")
        if unused or ("legacy" in name.as_posix() and not options.legacy):
            continue
        text = path.read_text("utf-8")
        # MicroPython aligns frozen Thumb code to 2 bytes, and its inline constants need 4:
        # the meter would hear nothing. So a Pico freezes the text, and compiles it on import.
        if options.board == "pico" and "@micropython." in text:
            text = f"exec({text!r})\n"
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")

package("plcmeter", base_path=str(folder), opt=3)
package("boards/" + options.board, base_path=str(folder), opt=3)
module("meter.py", base_path="firmware", opt=3)
module("boot.py", base_path="firmware")
module("main.py", base_path="firmware")
