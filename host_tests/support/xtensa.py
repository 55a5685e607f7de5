"""Runs viper functions under qemu-xtensa, as mpy-cross compiles them for an ESP32.

A few instructions stand in for the parts of MicroPython that viper code calls (`mp_fun_table` in
py/nativeglue.h). An integer is 2n + 1, as there. A buffer is twice its address, and its length
is in the word before it. Arguments and results pass through a file that both sides map.
"""

import ast
import mmap
import struct
import subprocess
import tempfile
from array import array
from pathlib import Path

import mpy_cross

QEMU = "qemu-xtensa"
_IMAGE = 1 << 22
_SHARED = 1 << 28
_SHARED_SIZE = 1 << 22
_GUARD = b"\xa5" * 12
_NONE = 6
_VIPER = 2  # a kind of code in a .mpy file
_READ, _WRITE, _MMAP2 = 12, 13, 80


def _rrr(op2, op1):
    return lambda r, s, t: op2 << 20 | op1 << 16 | r << 12 | s << 8 | t << 4


def _rri8(r, scale):
    return lambda t, s, value: (value // scale & 255) << 16 | r << 12 | s << 8 | t << 4 | 2


ADD, ADDX4, OR, XOR = _rrr(8, 0), _rrr(10, 0), _rrr(2, 0), _rrr(3, 0)
QUOS, REMS, MOVEQZ, MOVNEZ = _rrr(13, 2), _rrr(15, 2), _rrr(8, 3), _rrr(9, 3)
L32I, S32I, ADDI = _rri8(2, 4), _rri8(6, 4), _rri8(12, 1)
ENTRY, RETW, SYSCALL = 0x004136, 0x000090, 0x005000
CALLX4_A4, CALLX8_A8 = 0x0004D0, 0x0008E0


def _move(to, source):
    return OR(to, source, source)


def _right(to, source, bits):
    return _rrr(2 | bits >> 4, 1)(to, bits & 15, source)


def _set(to, value):
    """MOVI, SLLI and ADDI, seven bits at a time."""
    if value < 128:
        return [_rri8(10, 1)(to, 0, value)]
    return [*_set(to, value >> 7), _rrr(1, 1)(to, to, 9), ADDI(to, to, value & 127)]


def _system(number, *args):
    registers = zip((2, 6, 3, 4, 5, 8, 9), (number, *args), strict=False)
    return [word for register, value in registers for word in _set(register, value)] + [SYSCALL]


def _call(function, count, args):
    """Call the function object in one register, with its arguments as two others give them."""
    moves = [_move(10, function), _move(11, count), *_set(12, 0), _move(13, args)]
    return [*moves, L32I(8, 10, 12), CALLX8_A8, _move(2, 10)]


class _Mpy:
    """A compiled module's names, and the code of its top-level viper functions."""

    def __init__(self, source):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "module.py")
            path.write_text(source, "utf-8")
            subprocess.run([mpy_cross.mpy_cross, "-march=xtensawin", "-O3", path], check=True)
            self._data = path.with_suffix(".mpy").read_bytes()
        self._at = 4
        names, self.constants = self._number(), self._number()
        self.names = [self._name() for _ in range(names)]
        for _ in range(self.constants):
            self._skip_constant()
        self.vipers = [code for kind, code, _ in self._code()[2] if kind == _VIPER]

    def _take(self, size):
        self._at += size
        return self._data[self._at - size : self._at]

    def _number(self):
        value, byte = 0, 128
        while byte & 128:
            (byte,) = self._take(1)
            value = value << 7 | byte & 127
        return value

    def _name(self):
        """The names that are built into MicroPython come as numbers."""
        size, built_in = divmod(self._number(), 2)
        return size if built_in else self._take(size + 1)[:-1].decode()

    def _skip_constant(self):
        (kind,) = self._take(1)
        if kind == 10:  # a tuple
            for _ in range(self._number()):
                self._skip_constant()
        elif kind >= 5:  # text, bytes (both with a final 0) or a number
            self._take(self._number() + (kind < 7))

    def _code(self):
        header = self._number()
        kind, code = header & 3, self._take(header >> 3)
        if kind:
            self._number()  # flags, or where the prelude is
        return kind, code, [self._code() for _ in range(self._number() if header & 4 else 0)]


def viper_names(source):
    return [
        node.name
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(name).endswith("viper") for name in node.decorator_list)
    ]


class Xtensa:
    """`functions` has the CPython form of each viper function of `modules`."""

    def __init__(self, modules):
        self._image = bytearray(52 + 32)  # the ELF headers
        self.functions = {}  # with the address of each one's object
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._file.truncate(_SHARED_SIZE)
        self._shared = mmap.mmap(self._file.fileno(), _SHARED_SIZE)
        self._link(modules)
        self._folder = tempfile.TemporaryDirectory()
        program = Path(self._folder.name, "kernels")
        program.write_bytes(self._executable(self._main()))
        program.chmod(0o700)
        self._process = subprocess.Popen(
            # This core has the ESP32's register windows, multiplier and divider.
            [QEMU, "-cpu", "dc233c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            pass_fds=[self._file.fileno()],
            cwd=self._folder.name,
        )

    def close(self):
        with self._process:
            self._process.kill()
        self._shared.close()
        self._file.close()
        self._folder.cleanup()

    def call(self, function, args):
        """Returns its result, and what it leaves in each buffer. `args` stay as they are."""
        at, words, places = 64, [], {}
        for arg in args:
            if isinstance(arg, int) or callable(arg):
                words.append(self._object(arg))
                continue
            if id(arg) not in places:
                data = bytes(arg)
                block = _GUARD + struct.pack("<I", len(arg)) + data + _GUARD
                self._shared[at : at + len(block)] = block
                places[id(arg)] = at + 16, at + 16 + len(data)
                at += len(block) + -len(block) % 4
            words.append(2 * (_SHARED + places[id(arg)][0]))
        request = [0, self.functions[function], len(words), *words]
        struct.pack_into(f"<{len(request)}I", self._shared, 0, *request)
        self._process.stdin.write(b"\0")
        assert self._process.stdout.read(1), f"{function.__name__} crashed"
        for start, end in places.values():
            around = self._shared[start - 16 : start - 4], self._shared[end : end + 12]
            assert around == (_GUARD, _GUARD), f"{function.__name__} wrote outside a buffer"
        (result,) = struct.unpack_from("<i", self._shared, 4)
        buffers = [self._shared[slice(*places[id(arg)])] for arg in args if id(arg) in places]
        return None if result == _NONE else result >> 1, buffers

    def _add(self, data):
        self._image += bytes(-len(self._image) % 4) + data
        return _IMAGE + len(self._image) - len(data)

    def _words(self, *words):
        return self._add(struct.pack(f"<{len(words)}I", *words))

    def _assemble(self, *instructions):
        return self._add(b"".join(word.to_bytes(3, "little") for word in instructions))

    def _routine(self, *instructions):
        return self._assemble(ENTRY, *instructions, RETW)

    def _object(self, value):
        if isinstance(value, int):
            assert -(1 << 30) <= value < 1 << 30, "an ESP32 would allocate this integer"
            return (2 * value + 1) % (1 << 32)
        return self.functions[value]

    def _runtime(self, globals_):
        zero = self._routine(*_set(2, 0))
        table = [0] * 50  # A call of any other entry crashes.
        table[0] = _NONE
        table[3] = self._routine(_right(4, 2, 1), MOVNEZ(2, 4, 3))  # from an object
        table[4] = self._routine(ADD(4, 2, 2), ADDI(4, 4, 1), MOVNEZ(2, 4, 3))  # to an object
        table[5] = self._routine()  # swap the globals
        table[7] = self._routine(*_set(3, globals_), ADDX4(2, 2, 3), L32I(2, 2, 0))  # load one
        table[27] = self._routine(*_call(2, 3, 4))
        table[32] = table[33] = table[49] = zero  # nlr_push, nlr_pop and setjmp
        # Floor division: one less than the quotient if a remainder differs in sign.
        rounding = [REMS(4, 2, 3), XOR(5, 4, 3), _right(5, 5, 31), MOVEQZ(5, 4, 4)]
        table[46] = self._routine(*rounding, QUOS(2, 2, 3), ADD(2, 2, 5))
        return self._words(*table)

    def _link(self, modules):
        sources = [Path(module.__file__).read_text("utf-8") for module in modules]
        compiled = [_Mpy(source) for source in sources]
        globals_ = self._add(bytes(4 * sum(len(mpy.names) for mpy in compiled)))
        runtime = self._runtime(globals_)
        names = []  # Each module's names get numbers of their own.
        for module, source, mpy in zip(modules, sources, compiled, strict=True):
            numbers = range(len(names), len(names) + len(mpy.names))
            names += [(module, name) for name in mpy.names]
            name_table = self._add(struct.pack(f"<{len(numbers)}H", *numbers))
            # The runtime's table is the only constant that a kernel loads.
            context = self._words(0, 1, name_table, self._words(*[runtime] * mpy.constants))
            for name, code in zip(viper_names(source), mpy.vipers, strict=True):
                self.functions[getattr(module, name)] = self._words(0, context, 0, self._add(code))

        length = [L32I(2, 5, 0), _right(2, 2, 1), ADDI(2, 2, -4), L32I(2, 2, 0)]
        length = self._words(0, 0, 0, self._routine(*length, ADD(2, 2, 2), ADDI(2, 2, 1)))
        built_in = {_Mpy("len").names[-1]: length}
        for number, (module, name) in enumerate(names):
            value, word = vars(module).get(name), built_in.get(name, 0)
            if isinstance(value, array | bytes | bytearray):
                word = 2 * (self._add(struct.pack("<I", len(value)) + bytes(value)) + 4)
            elif callable(value) and value in self.functions:
                word = self._object(value)
            struct.pack_into("<I", self._image, globals_ - _IMAGE + 4 * number, word)

    def _main(self):
        """Make a call for each byte that comes in, and then send one back."""
        shared, fixed = 0x01, 0x10
        setup = _system(_MMAP2, _SHARED, _SHARED_SIZE, 3, shared | fixed, self._file.fileno(), 0)
        loop = _system(_READ, 0, _SHARED, 1) + _set(7, _SHARED)
        loop += [L32I(2, 7, 4), L32I(3, 7, 8), ADDI(4, 7, 12), *_call(2, 3, 4), S32I(2, 7, 4)]
        loop += _system(_WRITE, 1, _SHARED, 1)
        jump_back = (-3 * len(loop) - 4 & 0x3FFFF) << 6 | 6
        main = self._assemble(ENTRY, *setup, *loop, jump_back)
        return self._assemble(*_set(4, main), CALLX4_A4)

    def _executable(self, entry):
        size = len(self._image)
        header = b"\x7fELF\1\1\1", 2, 94, 1, entry, 52, 0, 0, 52, 32, 1, 0, 0, 0
        segment = 1, 0, _IMAGE, _IMAGE, size, size, 5, 4096
        struct.pack_into("<16s2H5I6H8I", self._image, 0, *header, *segment)
        return self._image
