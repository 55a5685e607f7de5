# To freeze plcmeter into an image, add to its manifest: include("PATH/manifest.py", board="pico")
#
# A Pico's image has no room for all of the firmware. So this freezes what the default meter and
# its faults need, which frozen.txt lists. To add to that, give the starts of paths in plcmeter/,
# as in more=["cosem/monitor", "ports/"]. Mind that a Pico's image must stay under 640 KB.
import atexit
import shutil
import tempfile
from pathlib import Path

metadata(description="A DLMS/COSEM test meter for S-FSK power lines", version="0.1.0")
options.defaults(board="pico", more=())

paths = {Path(line) for line in Path("frozen.txt").read_text().split()}
paths.update(Path("boards", options.board).glob("*.py"))
if options.board == "pico":  # It has kernels of its own.
    paths.remove(Path("firmware/plcmeter/phy/kernels.py"))
for path in Path("firmware/plcmeter").rglob("*.py"):
    if path.as_posix().startswith(tuple(f"firmware/plcmeter/{start}" for start in options.more)):
        paths.add(path)

folder = Path(tempfile.mkdtemp(prefix="plcmeter-"))
atexit.register(shutil.rmtree, folder)
for path in paths:
    text = path.read_text("utf-8")
    # MicroPython aligns frozen Thumb code to 2 bytes, and its inline constants need 4: the meter
    # would hear nothing. So a Pico freezes such a module's text, and compiles it on import.
    if options.board == "pico" and "@micropython." in text:
        lines = ["" if line.lstrip().startswith("#") else line for line in text.split("\n")]
        indents = [(len(line) - len(line.lstrip())) // 4 for line in lines]  # One space will do.
        lines = [" " * indent + line.lstrip() for indent, line in zip(indents, lines, strict=True)]
        text = "exec({!r})\n".format("\n".join(lines))
    copy = folder / path.as_posix().removeprefix("firmware/")
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_text(text, "utf-8")

package("plcmeter", base_path=str(folder), opt=3)
package("boards/" + options.board, base_path=str(folder), opt=3)
module("meter.py", base_path="firmware", opt=3)
module("boot.py", base_path="firmware")
module("main.py", base_path="firmware")
