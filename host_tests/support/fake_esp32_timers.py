"""The fake ESP32's `machine.Timer`, scheduler and `ticks_ms`, as the port has them."""

MS = 160_000  # cycles
COUNT = 16  # cycles: the timers count at 10 MHz
QUEUE = 8
GROUPS = (0x3FF5F000, 0x3FF60000)
STRIDE, ALARMLO, LOAD = 0x24, 0x10, 0x20


class Refused(Exception):
    """The sources do not say what the chip would do, or say that it would go wrong."""


class Timer:
    def __init__(self, timers, number):
        self.timers, self.number = timers, number
        self.callback = None
        self.began = self.period = 0  # in cycles

    def init(self, *, period, callback):
        if period < 1:
            raise ValueError("Timer period is too short for this timer")
        self.timers.acquire(self.number)
        self.began, self.period, self.callback = self.timers.chip.now, period * MS, callback

    def deinit(self):
        self.callback = None


class Timers:
    """`inits` counts the calls of Timer.init, and `lost` the callbacks that met a full queue."""

    def __init__(self, chip, version):
        self.chip = chip
        self.leaks = version < (1, 29)
        self.all = [Timer(self, number) for number in range(4)]
        self.inits = self.lost = 0
        self.reset(soft=False)

    def reset(self, soft):
        self.queue = []
        for timer in self.all:
            timer.deinit()
        if not soft:
            self.references = [1, 1]  # of each group: the system's clock, and a watchdog
            self.clock_runs = True

    def timer(self, number, **settings):
        if not 0 <= number < 4:
            raise ValueError("invalid Timer number")
        if settings:
            self.all[number].init(**settings)
        return self.all[number]

    def acquire(self, number):
        self.inits += 1
        if self.leaks:
            group = number & 1  # The port takes the index within the group for the group.
            if not self.references[group]:
                self.clock_runs = self.clock_runs and group != 0
                for timer in self.all[2 * group : 2 * group + 2]:
                    timer.deinit()
            self.references[group] = (self.references[group] + 1) % 256

    def ticks_ms(self):
        """It wraps after 0.1 s."""
        return (self.chip.now // MS - 100) % (1 << 30) if self.clock_runs else 0

    def owns(self, address):
        return address & ~0xFFF in GROUPS

    def write(self, address, value):
        index, register = divmod(address & 0xFFF, STRIDE)
        if index > 1 or register not in (ALARMLO, LOAD):
            raise Refused(f"{address:#x} is the port's or the system's")
        timer = self.all[2 * GROUPS.index(address & ~0xFFF) + index]
        if timer.callback is None:
            raise Refused("that timer is not running")
        if register == LOAD:
            timer.began = self.chip.now
        elif value:
            timer.period = value * COUNT
        else:
            raise Refused("an alarm at 0 would interrupt without end")

    def advance(self):
        for timer in self.all:
            if timer.callback is not None:
                alarms = (self.chip.now - timer.began) // timer.period
                timer.began += alarms * timer.period
                taken = min(alarms, QUEUE - len(self.queue))
                self.queue += [(timer.callback, timer)] * taken
                self.lost += alarms - taken

    def next_alarm(self, latest):
        return min([latest] + [t.began + t.period for t in self.all if t.callback is not None])

    def run_one(self):
        if not self.queue:
            return False
        callback, timer = self.queue.pop(0)
        callback(timer)
        return True
