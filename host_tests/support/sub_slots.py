"""Takes one meter through a RepeaterCall from samples, on CPython and on MicroPython."""

from plcmeter.phy.modem import Modem

from .line_bench import Bench


def answer(samples, address, board, **ciase):
    """Each burst with the sample at which it starts, and the repeater status afterwards.

    A simulator asks every 8 bits. A board sleeps as told, and needs 5 bits to start sending.
    """
    meter = Bench(mac={"address": address}, ciase=ciase).meter
    modem = Modem(meter.config["line"], meter.line)
    sent = []
    at = 0
    while at < len(samples):
        step = min(max(modem.until_pause(), 40), 4000) if board else 640
        end = min(at + step, len(samples))
        modem.listen(samples, at, end)
        at = end
        if not board or modem.until_pause() <= 0:
            burst = modem.transmit(400 if board else 0)
            if burst:
                sent.append([burst.hex(), at + modem.delay])
        meter.line.process()
    return sent, meter.line.mac.repeating
