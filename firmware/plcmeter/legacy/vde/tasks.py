"""Task invocations (clause 9). A task invokes a method or reports variables, once a period."""

from micropython import const

from ...codec.axdr import Reader
from ...cosem.model import INVOKE, OBJECT_UNAVAILABLE, AccessError, ensure
from ...dlms.errors import Refusal
from . import terms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...interfaces import Settings
    from .context import Context, Service
    from .objects import Vaa, Vde

_STOPPED = const(0)
_RUNNING = const(1)
_UNUSABLE = const(2)
_STATES = const(("stopped", "running", "unusable"))
_NO_PARAMETER = const(b"\x0f\0")  # the integer 0
_TASK_ERROR = const(9)
_NO_REMOTE_CONTROL = const(b"\x09\1")
_TI_STOPPED = const(2)  # ti-running and ti-unusable follow


class Task:
    """It acts with the rights of the VAA that started or resumed it, checked at every run."""

    state = _STOPPED
    vaa: "Vaa"
    due = 0  # while RUNNING, in env.now

    def __init__(self, vde: "Vde", settings: "Settings") -> None:
        self._vde = vde
        self.settings = settings
        self.name: int = settings["name"]
        self.reset(0)

    def reset(self, period: int) -> None:
        self._period: int = period or self.settings["period"]
        self._runs = 0
        self._wait = 0  # while STOPPED: what was left of the period

    def uses_data_set(self) -> bool:
        return self.state == _RUNNING and self.settings["report"] == "data_set"

    def permit(self, vaa: "Vaa") -> None:
        """Refuse what could not run, before any state changes."""
        if self.settings["report"] == "data_set" and self._vde.data_set:
            self._vde.data_set.require_ready()
        elif self.settings["invoke"] is not None:
            obj, index, is_method = vaa.find(self.settings["invoke"])
            if not is_method:
                raise AccessError(OBJECT_UNAVAILABLE, "the task names no method")
            vaa.device.require(vaa, obj, index, INVOKE)

    def proceed(self, vaa: "Vaa") -> None:
        self.vaa, self.due = vaa, self._vde.model.env.now + self._wait
        self.enter(_RUNNING)
        if not self._wait:
            self.run(True)
        if self.state == _UNUSABLE:
            raise _in_state(self)

    def stop(self) -> None:
        self._wait = max(self.due - self._vde.model.env.now, 0)
        self.enter(_STOPPED)

    def enter(self, state: int) -> None:
        self.state = state
        self._vde.trace.info("vde", "task %04X is %s", self.name, _STATES[state])

    def fail(self, reason: str) -> None:
        self._vde.trace.info("vde", "task %04X: %s", self.name, reason)
        self.enter(_UNUSABLE)

    def run(self, durable: bool) -> None:
        vde, vaa = self._vde, self.vaa
        method, names = self.settings["invoke"], self.settings["report"]
        self.due = vde.model.env.now + self._period
        try:
            if method is None:
                if names == "data_set" and vde.data_set:
                    names = vde.data_set.state("variables") + vde.data_set.lists()
                ensure(vde.report(vaa.name, names), "nothing to report")
            else:
                self.permit(vaa)
                vde.model.change(vaa.write, vaa.find(method), _NO_PARAMETER, durable=durable)
        except Exception as error:
            self.fail(terms.reason(error))
            return
        self._runs += 1
        if self._runs == self.settings["runs"]:
            self._runs = 0
            self.stop()


def install(vde: "Vde", entries: "list[Settings]") -> None:
    """Create the tasks, and have the model's poll run them."""
    tasks = [Task(vde, entry) for entry in entries]
    vde.tasks = {task.name: task for task in tasks}
    env = vde.model.env

    def poll() -> None:
        for task in tasks:
            # Like other timed actions, later runs spare the flash.
            if task.state == _RUNNING and env.now >= task.due and vde.status == terms.READY:
                task.run(False)

    vde.model.pollers += (poll,)


def _in_state(task: Task) -> Refusal:
    # The error carries the State of Tables 15 to 18.
    codes = bytes((_TASK_ERROR, _TI_STOPPED + task.state))
    return Refusal(codes, "task %04X is %s" % (task.name, _STATES[task.state]))


def _task(context: "Context", reader: Reader, name: int) -> Task:
    reader.end()
    context.vde.reach(context.vaa, name, terms.TASK)
    task = context.vde.tasks[name]
    assert isinstance(task, Task)
    return task


def _controlled(context: "Context", reader: Reader, name: int, state: int) -> Task:
    task = _task(context, reader, name)
    context.vaa.manage()
    if not task.settings["remote_control"]:
        raise Refusal(_NO_REMOTE_CONTROL, "task %04X has no remote control" % name)
    if task.state != state:
        raise _in_state(task)
    return task


def _start(context: "Context", reader: Reader) -> bytes:
    name = reader.u16()
    bits = reader.length() if reader.u8() else None
    details = reader.take((bits + 7) // 8) if bits else b""
    task = _controlled(context, reader, name, _STOPPED)
    if bits is not None and (bits != 16 or not any(details)):
        raise Refusal(terms.INCONSISTENT, "More Details is a period in seconds, of 16 bits")
    task.permit(context.vaa)
    task.reset(int.from_bytes(details, "big"))
    task.proceed(context.vaa)
    return b""


def _stop(context: "Context", reader: Reader) -> bytes:
    _controlled(context, reader, reader.u16(), _RUNNING).stop()
    return b""


def _resume(context: "Context", reader: Reader) -> bytes:
    task = _controlled(context, reader, reader.u16(), _STOPPED)
    task.permit(context.vaa)
    task.proceed(context.vaa)
    return b""


def _make_usable(context: "Context", reader: Reader) -> bytes:
    task = _controlled(context, reader, reader.u16(), _UNUSABLE)
    task.permit(context.vaa)
    task.reset(0)
    task.enter(_STOPPED)
    return b""


def _get_attribute(context: "Context", reader: Reader) -> bytes:
    task = _task(context, reader, reader.u16())
    return context.vde.scope(task.name) + bytes((task.settings["remote_control"], task.state))


SERVICES: "dict[int, Service]" = {
    terms.GET_TI_ATTRIBUTE_REQUEST: _get_attribute,
    terms.START_REQUEST: _start,
    terms.STOP_REQUEST: _stop,
    terms.RESUME_REQUEST: _resume,
    terms.MAKE_USABLE_REQUEST: _make_usable,
}
