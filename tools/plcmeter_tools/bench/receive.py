"""Print the PSDUs in a file of raw samples. It runs on MicroPython too, forty times faster."""

import sys
from array import array

from plcmeter.phy.demodulator import Demodulator

LINE = {"mark_hz": 63300, "space_hz": 74000, "baud": 2400, "sample_rate": 192000}


def main(path: str) -> None:
    demodulator = Demodulator(LINE)
    samples = array("H", bytes(8192))
    with open(path, "rb") as file:
        while count := file.readinto(samples) // 2:
            at = 0
            while at < count:
                at = demodulator.feed(samples, at, count)
                if demodulator.ready:
                    print(demodulator.psdu.hex())


if __name__ == "__main__":
    main(sys.argv[1])
