"""Work for child processes, which must be able to import it."""

import os
import signal
import sys
import time
from pathlib import Path

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.processes import Processes


def hang(*_):
    time.sleep(60)


def crash(*_):
    print("out of memory", file=sys.stderr, flush=True)
    os._exit(1)


def be_killed():
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def refuse():
    raise InputError(Message("give {dt}"))


def print_like_a_library():
    os.write(1, b"** On entry to DLASCL parameter number 4 had an illegal value\n")
    return 7


def start_a_child_and_hang(note):
    processes = Processes()
    Path(note).write_text(str(processes.call(os.getpid)))
    processes.call(hang)
