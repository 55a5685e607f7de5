"""`plcmeter demodulate` on tables, raw samples and unfinished WAV files."""

import io
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from support.command import plcmeter
from support.signals import waveform
from support.stations import psdus
from support.vectors import vectors

SNRM = vectors("sfsk_hdlc")["snrm"]["mac_frame"]
RATE = 200_000
SIGNAL = waveform(psdus(bytes.fromhex(SNRM)), RATE) / 2
TIMES = np.arange(len(SIGNAL)) / RATE - 0.01


@pytest.fixture
def demodulate(tmp_path):
    def run(content, *flags, name="x.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return plcmeter("demodulate", tmp_path / name, *flags)

    return run


def table(row, title="", keep=slice(None)):
    rows = [
        row.format(i=i, t=t, ms=t * 1e3, us=t * 1e6, v=v, n=round(2048 + 900 * v))
        for i, (t, v) in enumerate(zip(TIMES, SIGNAL, strict=True))
    ]
    return title + "\n".join(np.array(rows)[keep]) + "\n"


def beside():
    settings = [
        "Record Length,2.5e3",
        "Sample Interval,5e-6",
        "Trigger Point,12",
        ",",
        "Source,CH1",
    ]
    rows = table(",,{t:.6f},{v:.3f},").splitlines()
    return "\n".join((settings[i] if i < 5 else ",") + row for i, row in enumerate(rows))


def commas(text):
    return text.replace(".", ",")


TABLES = {
    "no title": lambda: table("{t:.7f},{v:.4f}"),
    "title rows": lambda: table(
        "{t:.6e},{v:.3f}", 'Model,X 1\nNote,"open\nPoints,9,1\n\nTIME,CH1\n'
    ),
    "two channels": lambda: table("{t:+.6E},0.0,{v:+.3E}", "x-axis,1,2\nsecond,Volt,Volt\n-1,,\n"),
    "an index and an increment": lambda: table(
        "{i},{v:.2e},", "X,CH1,Start,Increment,\nSequence,Volt,-1.0e-02,5.0e-06\n"
    ),
    "an index and times": lambda: table("{i},{t:.6f},{v:.3f}", ",t,v\n"),
    "settings beside the samples": beside,
    "milliseconds": lambda: commas(table("{ms:.5f};{v:.4f}", "Zeit;Kanal A\n(ms);(V)\n\n")),
    "microseconds": lambda: table("{us:.0f}\t{n}", "Time [µs]\tADC\n").encode("utf-16"),
    "an unnamed unit": lambda: table("{us:.0f},{n}", "Sample rate,200 kSa/s\n"),
    "quoted commas": lambda: commas(table('"{t:.6f}"|"{v:.4f}"')).replace("|", ","),
    "bare commas": lambda: commas(table("{t:.6f},{v:.4f}", "t,v\n")),
    "spaces": lambda: commas(table("  {t:12.6f}   {v:8.4f}", "% Time (s)   Voltage\n")),
    "a stated rate": lambda: table("{v:.4f}", "#Sample rate: 2e+05Hz\n#Samples: 9\n"),
    "a stated interval": lambda: commas(table("{v:.4f}", "Sample Interval: 5.0 us\n")),
    "an interval by channel": lambda: table("{n},{n}", "Sample Interval,CH1:0.000005\n"),
    "units in the cells": lambda: table("{us:.1f}us,{v:.3f} V"),
    "rounded times": lambda: table("{t:.3E},{v:.3f}"),
    "rows left out": lambda: table("{t:.6f},{v:.3f}", keep=np.r_[:9000, 9030 : len(TIMES)]),
    "over range, a footer": lambda: table("{t:.6f},{v:.2f}").replace(",0.50", ",∞") + "\nEnd\n",
    "the time last": lambda: table("{v:.3f},{t:.6f}", "CH1,Time\n"),
    "cut off": lambda: table("{t:.6f},{v:.3f}") + "0.1",
    "windows": lambda: table("{t:.6f},{v:.3f}").replace("\n", "\r\n").encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(demodulate, name):
    result = demodulate(TABLES[name]())
    assert (result.out.split(), result.status) == ([SNRM], 0)


def test_what_a_table_lacks_is_named(demodulate):
    for text in table("{v:.3f}", "CH1\n"), table("{i},{n}"):
        assert demodulate(text).refused("give --rate HZ or --interval SECONDS")
    for flags in ("--rate", "200k"), ("--interval", "5us"):
        assert demodulate(text, *flags).out.split() == [SNRM]
    assert demodulate(table("{ms:.4f},{n}")).refused("200 Hz is too low")
    assert demodulate(table("{t:.6f},{n}", keep=slice(None, None, -1))).refused("run backwards")
    twice = table("{t:.6f},{n}") * 2
    assert demodulate(twice).refused(f"sample {len(TIMES) + 1} is missing or goes back")
    assert demodulate(twice, "--rate", RATE).out.split() == [SNRM] * 2
    assert demodulate(table("{t:.6f},{n}") + "9000,1\n9001,1\n").refused("give --rate")
    assert demodulate("Time,CH1\n").refused("no table of samples")


@pytest.mark.parametrize(
    "name, dtype, gain, offset",
    [
        ("u8", "u1", 100, 128),
        ("int8", "i1", 100, 0),
        ("s16le", "<i2", 30000, 0),
        ("S16_BE", ">i2", 30000, 0),
        ("u16", "<u2", 900, 2048),
        ("s32", "<i4", 1e9, 0),
        ("float32", "<f4", 1, 0),
        ("f64be", ">f8", 1, 0),
    ],
)
def test_raw_samples(demodulate, name, dtype, gain, offset):
    data = (SIGNAL * gain + offset).astype(dtype).tobytes() + b"\0"
    assert demodulate(data, "--rate", RATE, "--format", name, name="x.raw").out.split() == [SNRM]


def test_raw_samples_of_three_bytes_in_two_channels(demodulate):
    data = b"".join(bytes(3) + int(v * 8e6).to_bytes(3, "little", signed=True) for v in SIGNAL)
    assert SNRM in demodulate(data, "--rate", "0.2M", "--format", "s24", "--channels", 2).out


def test_a_missing_flag_is_named(demodulate):
    data = (SIGNAL * 30000).astype("<i2").tobytes()
    assert demodulate(data, name="x.raw").refused("need --rate HZ and --format (u8 ")
    assert demodulate(data, "--rate", RATE).refused("need --format")
    assert demodulate(data, "--format", "s16").refused("raw samples need --rate HZ\n")
    assert demodulate(data, "--format", "s12").refused("expected one of u8")
    assert demodulate(data, "--rate", "fast").refused("expected a rate")
    assert demodulate(data, "--channels", 2).refused("also need --format")
    assert demodulate(b"").refused("no samples")


@pytest.mark.parametrize(
    "subtype, kind", [("PCM_16", "WAV"), ("PCM_24", "WAVEX"), ("FLOAT", "WAV")]
)
def test_a_wav_file_that_was_not_finished(demodulate, subtype, kind):
    image = io.BytesIO()
    soundfile.write(image, np.tile(SIGNAL, 2), RATE, subtype, format=kind)
    whole = image.getvalue()
    at = whole.index(b"data") + 4
    for size in 0, 4800, 0xFFFFFFFF:
        stated = struct.pack("<I", size)
        result = demodulate(whole[:4] + stated + whole[8:at] + stated + whole[at + 4 :])
        assert result.out.split() == [SNRM] * 2 and f"promises {size} bytes" in result.err
    result = demodulate(whole[: len(whole) * 3 // 4 | 1])
    assert result.out.split() == [SNRM] and "ends within a subframe" in result.err
    assert demodulate(whole + b"LIST\4\0\0\0INFO", name="x.raw").err == ""
    assert demodulate(whole[:30]).refused("header is damaged")


def test_through_a_pipe(tmp_path):
    command = sys.executable, "-m", "plcmeter_tools"
    wav = subprocess.check_output([*command, "modulate", SNRM, "-o", "-"], cwd=tmp_path)
    assert not list(tmp_path.iterdir())
    assert plcmeter("demodulate", "-", stdin=wav).out.split() == [SNRM]
