"""What only Windows can show, tried on an installed bumptest. `.ci/wine/run` starts this."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from bumptest_common.home import home_folder
from experiments import Workbench
from sim_plant.serving import serve_modbus_tcp
from sim_plant.twins import TWINS

TEST = """
plant = "column"
interval = "0.2s"
[excite.reflux]
signal = "prbs"
length = 63
periods = 100
low = 4.5
high = 5.0
"""
# As Windows does when the window is closed: call the handlers in a new thread, and then exit.
CLOSING_ITS_WINDOW = """
import ctypes, os, sys, threading
from bumptest.main import main
def close(signal):
    while not os.path.exists(signal):
        threading.Event().wait(0.1)
    ctypes.windll.kernel32.CtrlRoutine(2)
    os._exit(1)
threading.Thread(target=close, args=[sys.argv.pop(1)], daemon=True).start()
main()
"""


@contextmanager
def started(*arguments, program=("-m", "bumptest")):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([sys.executable, "-I", *program, *map(str, arguments)], **pipes) as child:
        try:
            yield child
        finally:
            child.kill()


def command(*arguments):
    with started(*arguments, "--json") as child:
        printed = child.communicate(timeout=600)[0]
        assert child.returncode == 0, printed
    return json.loads(printed)


def eventually(probe):
    deadline = time.monotonic() + 300
    while not (answer := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return answer


def the_service_and_every_login_share_a_home():
    assert home_folder() == Path(os.environ["PROGRAMDATA"], "bumptest").resolve()
    (own := Path(os.environ["LOCALAPPDATA"], "bumptest", "plants")).mkdir(parents=True)
    assert home_folder() == own.parent.resolve(), "a login keeps the data that it already has"
    shutil.rmtree(own.parent)


def the_demo(_folder):
    run = command("demo")
    assert (run["status"], run["samples"], len(run["models"])) == ("completed", 900, 2)


def a_fit_through_the_service(_folder):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path, body=None):
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(api + path, data, {"Content-Type": "application/json"})
        with opener.open(request, timeout=120) as reply:
            return json.load(reply)

    with started("serve", "--port", 0) as server:
        api = re.search(r"http://[^\s,]+", server.stdout.readline())[0] + "/api/v1"
        fit = ask("/runs/1/identifications", {"inputs": ["reflux"], "outputs": ["T6"]})
        path = f"/identifications/{fit['id']}"
        eventually(lambda: ask(path)["ended_at"])
        assert ask(path)["result"]["channels"][0]["gain"]["value"] < 0


@contextmanager
def a_test_under_way(folder, *arguments, **options):
    twin = TWINS["six-plate"]()
    with serve_modbus_tcp(twin, speed=1) as served, Workbench() as bench:
        (folder / "column.toml").write_text(served.plant_text, "utf-8")
        command("plants", "add", folder / "column.toml", "--replace")
        (folder / "test.toml").write_text(TEST)
        twin.input_values["reflux"], number = 6.0, len(bench.runs()) + 1
        with started(*arguments, "run", folder / "test.toml", **options) as child:
            eventually(lambda: len(bench.runs()) == number and bench.get_run(number)["samples"] > 5)
            yield child, twin, lambda: bench.get_run(number)


def a_kill_and_its_recovery(folder):
    with a_test_under_way(folder) as (child, twin, run):
        child.kill()
        child.wait()
        assert [report["plant_state"] for report in command("recover")] == ["safe"]
        assert (run()["status"], twin.input_values["reflux"]) == (
            "interrupted",
            twin.inputs[0].safe,
        )


def closing_the_console_restores_the_inputs(folder):
    program = "-c", CLOSING_ITS_WINDOW
    with a_test_under_way(folder, folder / "close", program=program) as (child, twin, run):
        (folder / "close").touch()
        child.wait(120)
        assert (run()["status"], twin.input_values["reflux"]) == ("aborted", 6.0)


if __name__ == "__main__":
    assert sys.platform == "win32"
    the_service_and_every_login_share_a_home()
    scratch = Path(tempfile.mkdtemp())
    os.environ["BUMPTEST_HOME"] = str(scratch / "home")
    for trial in (
        the_demo,
        a_kill_and_its_recovery,
        closing_the_console_restores_the_inputs,
        a_fit_through_the_service,
    ):
        trial(scratch)
        print(f"Under Wine: {trial.__name__.replace('_', ' ')}: ok", flush=True)
    # Windows may not yet have closed the files of the service that was killed.
    shutil.rmtree(scratch, ignore_errors=True)
