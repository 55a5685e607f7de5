"""An emulated Pico's UART, as the concentrator's HDLC clients see a line."""

from plcmeter_tools.emulator.pico import EmulationError


class Uart:
    def __init__(self, pico):
        self.pico, self.received = pico, pico.uart_output[0]

    def send(self, address, frame):
        for byte in frame:
            self.pico.feed_uart(0, byte)
            self.pico.run_until(self.pico.seconds + 1e-4)

    def listen(self, address):
        try:
            return self._next_frame()
        except EmulationError:
            return None

    def request(self, address, frame):
        self.send(address, frame)
        return self._next_frame()

    def _next_frame(self):
        received = self.received
        self.pico.wait_for(lambda: len(received) > 3 and len(received) >= received[2] + 2, 3)
        frame = bytes(received[: received[2] + 2])
        del received[: len(frame)]
        return frame
