# To freeze plcmeter into an image, add to its manifest: include("PATH/manifest.py", board="pico")
metadata(description="A DLMS/COSEM test meter for S-FSK power lines", version="0.1.0")
options.defaults(board="pico")

package("plcmeter", base_path="firmware", opt=3)
package("boards/" + options.board, opt=3)
module("meter.py", base_path="firmware", opt=3)
module("boot.py", base_path="firmware")
module("main.py", base_path="firmware")
