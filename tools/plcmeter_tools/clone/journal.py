"""What has been read from a live meter so far, so that a later run can resume."""

import json
import os
from pathlib import Path

from ..inputs import UserError

_MAX_SIZE = 64 << 20


class Journal:
    """JSON Lines: a head that names the meter, then [request, hex or result, frame counter]."""

    def __init__(self, path: Path, meter: str, resume: bool) -> None:
        self.path = path
        self.replies: dict[str, bytes | int] = {}
        self.counter = 0
        self._head = json.dumps({"version": 1, "meter": meter}) + "\n"
        self._begun = resume
        if resume:
            self._load()

    def _load(self) -> None:
        if not self.path.is_file():
            raise UserError(f"--resume: there is no {self.path}")
        with self.path.open("rb") as file:
            head, *lines = file.read(_MAX_SIZE).splitlines() or [b""]
        if head != self._head.strip().encode():
            raise UserError(f"--resume: {self.path} is from another address or client")
        for line in lines:
            try:
                request, reply, counter = json.loads(line)
                self.counter = max(self.counter, int(counter))
                if request:
                    self.replies[request] = reply if type(reply) is int else bytes.fromhex(reply)
            except (ValueError, TypeError, OverflowError, RecursionError):
                continue  # It was cut short, and will be read again.

    def add(self, request: str, reply: bytes | int, counter: int) -> None:
        """Without a request, it only notes the counter."""
        if request:
            self.replies[request] = reply
        elif not self._begun:
            return
        line = json.dumps([request, reply.hex() if isinstance(reply, bytes) else reply, counter])
        flags = os.O_WRONLY | os.O_CREAT | (os.O_APPEND if self._begun else os.O_TRUNC)
        with open(os.open(self.path, flags, 0o600), "w") as file:
            file.write(("" if self._begun else self._head) + "\n" + line)
        self._begun = True

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
