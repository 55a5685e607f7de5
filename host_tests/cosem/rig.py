"""An object model to poke at. It also runs on MicroPython."""

from plcmeter import config
from plcmeter.codec import axdr
from plcmeter.cosem import notation
from plcmeter.cosem.model import AccessError, Model
from plcmeter.environment import Environment

CLOCK = "0-0:1.0.0.255"
NAME = "0-0:42.0.0.255"
MESSAGE = "0-0:96.13.0.255"
ENERGY = "1-0:1.8.0.255"
TARIFFS = ("1-0:1.8.1.255", "1-0:1.8.2.255", "1-0:1.8.3.255", "1-0:1.8.4.255")
POWER = "1-0:1.7.0.255"
DEMAND = "1-0:1.4.0.255"
TARIFF = "0-0:96.14.0.255"
PROFILE = "1-0:99.1.0.255"
LOG = "0-0:99.98.0.255"
SWITCH = "0-0:96.3.10.255"
TARIFF_SCRIPTS = "0-0:10.0.100.255"
SWITCH_SCRIPTS = "0-0:10.0.106.255"
SWITCH_SCHEDULE = "0-0:15.0.1.255"
PUSH_SCHEDULE = "0-0:15.0.4.255"
CALENDAR = "0-0:13.0.0.255"
SPECIAL_DAYS = "0-0:11.0.0.255"
PUSH = "0-0:25.9.0.255"
IMAGE = "0-0:44.0.0.255"
HDLC = "0-0:22.0.0.255"
TIME_COLUMN = (8, CLOCK, 2, 0)
COLUMN = (axdr.U16, axdr.OBIS, axdr.I8, axdr.U16)
HOUR = 3600
DAY = 86400


class Who:
    def __init__(self, role, client, authenticated=False):
        self.role, self.client, self.authenticated = role, client, authenticated


PUBLIC = Who("public", 16)
READER = Who("reader", 32)
MANAGER = Who("manager", 1, True)


def settings(*objects, default=True, **more):
    more["logical_devices"] = [{"default_objects": default, "objects": list(objects)}]
    return more


def whole(value):
    return value if isinstance(value, bytes) else b"".join(value)


def refusal(function, *args, **named):
    """The result code with which a call is refused, or None."""
    try:
        function(*args, **named)
    except AccessError as error:
        return error.code
    return None


class Rig:
    def __init__(self, *objects, store=None, utc=None, **more):
        self.env = Environment(store=store, utc=utc)
        self.config = config.load(settings(*objects, **more))
        self.model = Model(self.config, self.env)
        self.device = self.model.devices[1]
        self.get, self.set = self.model.get, self.model.set

    def find(self, code):
        return self.device.find(notation.obis(code))

    def wait(self, seconds, step=None):
        for _ in range(seconds // (step or seconds)):
            self.env.now += step or seconds
            self.model.poll()

    def read(self, code, attribute=2, who=MANAGER):
        return whole(self.device.read(who, self.find(code), attribute))

    def write(self, code, attribute, value, who=MANAGER):
        obj = self.find(code)
        encoded = notation.encode(obj.ATTRIBUTES[attribute - 2][1], value)
        self.device.write(who, obj, attribute, encoded)

    def invoke(self, code, method, value=0, who=MANAGER):
        obj = self.find(code)
        encoded = notation.encode(obj.METHODS[method - 1][1], value)
        return self.device.invoke(who, obj, method, encoded)

    def by_range(self, code, low, high, columns=(), by=TIME_COLUMN, who=MANAGER):
        limit = axdr.DATE_TIME if by == TIME_COLUMN else axdr.ANY
        request = notation.encode((COLUMN, limit, limit, [COLUMN]), (by, low, high, columns))
        return axdr.decode(whole(self.device.read(who, self.find(code), 2, 1, request)))

    def by_entry(self, code, *numbers, who=MANAGER):
        request = axdr.encode((axdr.U32, axdr.U32, axdr.U16, axdr.U16), numbers)
        return axdr.decode(whole(self.device.read(who, self.find(code), 2, 2, request)))

    def events(self):
        return [row[1] for row in self.get(LOG)]

    def everything(self):
        """Every attribute, but only the newest rows of the load profile."""
        values = []
        for obj in self.device.objects:
            for attribute in range(2, obj.attribute_count + 1):
                if obj is self.find(PROFILE) and attribute == 2:
                    values.append(
                        self.by_entry(PROFILE, max(self.get(PROFILE, 7) - 99, 1), 0, 1, 0)
                    )
                else:
                    values.append(whole(self.device.read(None, obj, attribute)))
        return values
