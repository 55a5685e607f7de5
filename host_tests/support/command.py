"""Running `plcmeter` in this process."""

import contextlib
import io
from dataclasses import dataclass
from unittest import mock

from plcmeter_tools.cli import main


@dataclass
class Result:
    status: int
    out: str
    err: str

    def refused(self, cause):
        """Whether it ended as a user's mistake should, with one line that names `cause`."""
        return self.status == 2 and self.err.count("\n") == 1 and cause in self.err


def plcmeter(*args, stdin=b""):
    out, err = io.StringIO(), io.StringIO()
    source = io.TextIOWrapper(io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin))
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch("sys.stdin", source),
    ):
        status = main([str(arg) for arg in args])
    return Result(status, out.getvalue(), err.getvalue())
