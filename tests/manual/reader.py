"""Follow a page of the manual as its reader would.

Each `sh` and `python` block is run, and each `toml` block that starts with `# NAME.toml` is saved.
A server goes on in the background until the page ends, on a free port in place of the printed one.
`RUN` stands for the number of the newest run that a command has printed.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
_SERVERS = ("bumptest serve", "bumptest simulate")
_INSTEAD = {"make demo": "bumptest demo", "make test": "true"}
"""`make` has installed what is running here."""
_NEW_RUN = re.compile(r'^run (\d+) completed|^\{"id": ?(\d+)', re.M)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def commands(code):
    """Split a block at the line ends that are outside quotes, and drop its comments."""
    command = ""
    for line in code.replace("\\\n", "").splitlines():
        command += re.sub(r"\s+# .*", "", line) + "\n"
        if command.count("'") % 2 == 0:
            yield command.strip()
            command = ""


class Reader:
    """One person's folder and home, which last from page to page."""

    def __init__(self, folder):
        self.folder, self.home = folder, folder / "home"
        shutil.copytree(ROOT / "examples", folder / "examples")
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self._environment = os.environ | {
            "PATH": path,
            "BUMPTEST_HOME": str(self.home),
            "BUMPTEST_DATABASE_URL": "",
            "no_proxy": "127.0.0.1",
        }
        self._words = {}

    def follow(self, page):
        """Return all that the page's commands print. Any that fails is an error."""
        printed, self._words = "", {}
        with ExitStack() as servers:
            for language, code in blocks(page):
                if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
                    (self.folder / name[1]).write_text(self._as_typed(code), "utf-8")
                elif language == "python":
                    printed += self._run([sys.executable, "-c", code])
                elif language == "sh":
                    printed += "".join(self._type(each, servers) for each in commands(code))
        return printed

    def _as_typed(self, text):
        for word, own in self._words.items():
            text = re.sub(rf"\b{word}\b", own, text)
        return text

    def _type(self, command, servers):
        command = self._as_typed(_INSTEAD.get(command, command))
        if command.startswith(_SERVERS):
            return self._serve(command, servers)
        if variable := re.match(r"(\w+)=", command):
            self._environment[variable[1]] = self._run(f'{command} && printf %s "${variable[1]}"')
            return ""
        printed = self._run(re.sub(r"^curl ", "curl --fail --no-progress-meter ", command))
        if numbers := _NEW_RUN.findall(printed):
            self._words["RUN"] = "".join(numbers[-1])
        return printed

    def _serve(self, command, servers):
        given = re.search(r":(\d+)", command)
        command = command.replace(given[0], ":0") if given else f"{command} --port 0"
        process = subprocess.Popen(shlex.split(command), stdout=subprocess.PIPE, **self._options)
        servers.enter_context(process)
        servers.callback(process.terminate)
        greeting = process.stdout.readline()
        self._words[given[1] if given else "8000"] = re.search(r"127.0.0.1:(\d+)", greeting)[1]
        return greeting

    def _run(self, command):
        shell = isinstance(command, str)
        done = subprocess.run(command, shell=shell, capture_output=True, **self._options)
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        return done.stdout

    @property
    def _options(self):
        return {"cwd": self.folder, "env": self._environment, "encoding": "utf-8"}
