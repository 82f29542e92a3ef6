"""A server's child processes, forked from one that has already paid for their imports.

They run the real child program, on real pipes. A server that is `launched`, and the
tests of `experiments.service.jobs`, start theirs as a user's do.
"""

import atexit
import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from bumptest_common.processes import serve

_ESTIMATORS = (
    "identification.front",
    "identification.classical.prediction_error.method",
    "identification.bayes.auto",
)


@cache
def patches():
    """Start the nursery, and give the `patches` with which a forked server uses it."""
    folder = tempfile.TemporaryDirectory(prefix="nursery-")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path := f"{folder.name}/socket")
        listener.listen(16)
        command = [sys.executable, "-m", __name__, str(listener.fileno())]
        nursery = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            cwd=Path(__file__).parents[2],
        )
    atexit.register(folder.cleanup)
    atexit.register(nursery.communicate)
    return {"bumptest_common.processes._start": partial(Child, path)}


class Child:
    """As much of `subprocess.Popen` as `Processes` uses. Its socket closes when it ends."""

    def __init__(self, path, environment, niceness, stderr):
        (its_input, to_it), (from_it, its_output) = os.pipe(), os.pipe()
        self._line = socket.socket(socket.AF_UNIX)
        self._line.connect(path)
        message = json.dumps([environment, niceness]).encode()
        socket.send_fds(
            self._line, [message], [its_input, its_output, stderr.fileno() if stderr else 2]
        )
        os.close(its_input)
        os.close(its_output)
        self.pid = int(self._line.recv(20))
        self.stdin, self.stdout = os.fdopen(to_it, "wb"), os.fdopen(from_it, "rb")

    def wait(self, timeout=None):
        ended = self._line.fileno() < 0 or select.select([self._line], [], [], timeout)[0]
        return 0 if ended else None

    def poll(self):
        return self.wait(0)

    def kill(self):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._line, self.stdout, self.stdin:
            self.wait()


def _become_child(line):
    message, descriptors, *_ = socket.recv_fds(line, 1 << 20, 3)
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    environment, niceness = json.loads(message)
    os.environ.update(environment)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    line.sendall(str(os.getpid()).encode())
    serve(niceness)


def _serve(listener):
    for name in (
        "experiments.service.jobs.tasks",
        "experiments.service.jobs.model_tasks",
    ):
        __import__(name)
    for name in (*_ESTIMATORS, "identification.report.sections", "psycopg"):
        with suppress(ImportError):
            __import__(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, lambda *_: _reap())
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as line:
            if not os.fork():
                try:
                    _become_child(line)
                except BaseException:
                    sys.excepthook(*sys.exc_info())
                os._exit(1)


def _reap():
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
