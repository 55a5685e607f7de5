"""Follows a page of the manual in a real shell, as its reader would.

In a `console` block, a line that starts with `$ ` is a command, and the lines under it are all
that the terminal then shows, from background jobs too. There, `...` stands for any text within a
line, or alone for any lines. A block whose first line is a comment with a file's name is saved.

A job that is started with `&` gets port 0 for each port that it announces. The ports and devices
that it really got then stand in for the page's.
"""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

PLACE = re.compile(r"(\b(?:40[56]\d|808\d)\b|/dev/(?:pts/\d+|tty\w+))")
FILE_NAME = re.compile(r"(?:#|//) (\w[\w-]*\.\w+)\n")


@dataclass
class Command:
    line: str
    shown: str


@dataclass
class File:
    name: str
    text: str


def steps(text):
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "console":
            assert block.startswith("$ "), block
            for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                yield Command(*re.split(r"(?<!\\)\n", step, maxsplit=1))
        elif named := FILE_NAME.match(block):
            yield File(named[1], block)


class Terminal(contextlib.AbstractContextManager):
    """`places` gives the real name of each device that the page takes for granted."""

    def __init__(self, folder, places=(), patience=60):
        self.folder, self.places, self.patience = folder, dict(places), patience
        self._screen = (folder / ".screen").open("w+")
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self._shell = subprocess.Popen(
            ["bash"],
            cwd=folder,
            env={**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )

    def __exit__(self, *_):
        os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()
        self._screen.close()

    def follow(self, text):
        for step in steps(text):
            self.take(step)

    def take(self, step):
        if isinstance(step, File):
            assert not PLACE.search(step.text), f"{step.name} must be given its port"
            (self.folder / step.name).write_text(step.text)
            return
        opened = PLACE.findall(step.shown) if step.line.endswith("&") else []
        # A port that no job here has opened is a KeyError, so nobody else's server is reached.
        line = PLACE.sub(lambda at: "0" if at[0] in opened else self.places[at[0]], step.line)
        status = self._run(line)
        pattern, seen = self._pattern(step.shown, opened), ""
        deadline = time.monotonic() + self.patience
        while not (found := pattern.fullmatch(seen := seen + self._screen.read())):
            assert time.monotonic() < deadline, f"$ {line}\n{seen}\nThe page has:\n{step.shown}"
            time.sleep(0.02)
        assert status == 0 or step.shown, f"$ {line}\nfailed with status {status}"
        self.places.update(zip(opened, found.groups(), strict=True))

    def _run(self, line):
        self._shell.stdin.write(f"{{ {line}\n}} </dev/null >>.screen 2>&1; echo $?\n".encode())
        assert select.select([self._shell.stdout], [], [], self.patience)[0], f"$ {line}\nhangs"
        return int(self._shell.stdout.readline())

    def _pattern(self, shown, opened):
        def part(text):
            if not PLACE.fullmatch(text):
                return ".*".join(map(re.escape, text.split("...")))
            return r"(\d+|/dev/\S+)" if text in opened else re.escape(self.places[text])

        def row(text):
            if text.strip() == "...":
                return r"(?:.*\n)*?"
            return "".join(map(part, PLACE.split(text))) + r"\s*?\n"

        return re.compile("".join(map(row, shown.splitlines())))
