"""A conversation over waveforms, in code that runs on CPython and on MicroPython."""

from array import array

from plcmeter.link import mac_frame
from plcmeter.meter import Meter
from plcmeter.phy.modem import Modem
from plcmeter.phy.modulator import Modulator
from plcmeter.trace import Trace

from .modem import KERNELS

STEP = 640


class Initiator:
    """Sends the first copy of a frame, as if no repeater were near, and keeps all it hears."""

    def __init__(self):
        self.burst = None
        self.heard = []
        self._reassembler = mac_frame.Reassembler(Trace())

    def transmit(self, slot):
        burst, self.burst = self.burst, None
        self.sent = slot if burst else getattr(self, "sent", None)
        return burst

    def receive(self, slot, psdu, level):
        frame = self._reassembler.add(slot, psdu)
        if frame:
            self.heard.append([slot + 1 - len(frame) // 36 - self.sent, frame.hex().upper()])


def converse(settings, steps, noise):
    """Each step is a frame, the slots to let pass, and perhaps a time to set first.

    Returns, for each, the frames heard and the slots at which they began, counted from its own.
    """
    meter = Meter(settings)
    line = meter.config["line"]
    initiator = Initiator()
    modems = Modem(line, initiator, KERNELS, follow=False), Modem(line, meter.line, KERNELS)
    modulators = [Modulator(line, line["sample_rate"], 1024, 150) for _ in modems]
    if KERNELS:
        for modulator in modulators:
            modulator.kernel = KERNELS.synthesize
    sent, replied, samples = (array("H", bytes(2 * STEP)) for _ in range(3))
    modems[1].skip(12345)
    at = 0
    results = []
    for frame, slots, time in steps:
        if time:
            meter.model.set("0-0:1.0.0.255", bytes.fromhex(time))
        initiator.burst = mac_frame.split(bytes.fromhex(frame))
        initiator.heard = []
        for _ in range(45 * (slots + 1)):
            for modem, modulator, output in zip(modems, modulators, (sent, replied)):  # noqa: B905
                burst = modem.transmit()
                if burst:
                    modulator.start(burst, modem.delay, modem.slots.length)
                modulator.fill(output, 0, STEP)
            at = (at + STEP) % (len(noise) - STEP)
            for i in range(STEP):
                samples[i] = sent[i] + replied[i] + noise[at + i] - 2048
            for modem in modems:
                modem.listen(samples, 0, STEP)
            meter.line.process()
        results.append(initiator.heard)
    return results
