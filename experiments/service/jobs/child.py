"""The program of a child process: one line of JSON in for each task, and one out."""

import json
import multiprocessing
import os
import queue
import signal
import sys
import threading
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from experiments.service.jobs.errors import packed


def _take_input() -> BinaryIO:
    """Move the pipe away from standard input.

    On Windows, loading a DLL asks about that handle, and waits for ever behind a blocked read.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _listen(pipe: BinaryIO, tasks: queue.SimpleQueue[Any]) -> None:
    for line in pipe:
        tasks.put(json.loads(line))
    # The parent has no more use for this task, or has gone and left it to be done again.
    for helper in multiprocessing.active_children():
        helper.terminate()
    os._exit(0)


def _do(bench: Any, task: str, *arguments: Any) -> Any:
    from experiments.service.jobs.model_tasks import MODEL_TASKS
    from storage.files import ReadOptions, read_bytes

    if task in MODEL_TASKS:
        return MODEL_TASKS[task](bench, *arguments)
    if task == "fit":
        return bench.run_identification(*arguments)["status"]
    path, name, options = arguments
    file = read_bytes(Path(path).read_bytes(), name, ReadOptions(**options))
    return file.summary() if task == "inspect" else bench.import_file(file)


def main() -> None:
    # Ctrl-C reaches every process of the terminal, and must not fail a fit that can be redone.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if lower_priority := getattr(os, "nice", None):
        lower_priority(2)
    answers, sys.stdout = sys.stdout, sys.stderr
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(_take_input(), tasks), daemon=True).start()
    from experiments.analysis.workbench import Workbench

    with Workbench() as bench:
        while True:
            answer = packed(partial(_do, bench, *tasks.get()))
            print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
