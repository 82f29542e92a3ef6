"""Starting a plant file from a tag list, and installing one."""

from pathlib import Path
from urllib.parse import urlsplit

from bumptest_common.errors import BumptestError, ConflictError, InputError
from bumptest_common.messages import without_source
from bumptest_common.schema import Document
from bumptest_common.structs import Struct
from daq.plant import parse_plant
from daq.plant.reader import NAME
from experiments.analysis.workbench import Workbench
from experiments.runs.live.markers import writing_in
from experiments.service.connecting.skeleton import skeleton
from experiments.service.connecting.tag_list import read_tag_list
from experiments.specification.check import Check
from experiments.specification.plants import plant_in, twin_file_in
from sim_plant.twins import TWINS


class Installed(Struct):
    name: str
    file: str
    check: Check | None


def from_tag_list(path: Path, device: str) -> tuple[str, list[str]]:
    """Return a plant file's text, and warnings. `device` is HOST[:PORT], a url or a port."""
    inputs, outputs, unused = read_tag_list(path)
    text = skeleton(_connection(device), inputs, outputs)
    warnings = [f"the column {heading!r:.60} was not used" for heading in unused]
    try:
        parse_plant(text, path.stem)
    except InputError as error:
        warnings.append(f"it is not finished: {without_source(error)}")
    return text, warnings


def _connection(device: str) -> Document:
    if device.startswith("opc.tcp://"):
        if "@" in device:
            raise InputError("the url must hold no name or password; add those to the file")
        return {"protocol": "opc-ua", "url": device}
    if device.startswith("/") or (device[:3].upper() == "COM" and device[3:].isdecimal()):
        return {"protocol": "modbus-rtu", "port": device, "baud": 9600, "unit_id": 1}
    try:
        parts = urlsplit(f"//{device}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host:
        raise InputError(f"{device!r:.60} is no device; give HOST:PORT, opc.tcp://HOST or COM3")
    return {"protocol": "modbus-tcp", "host": host, "port": port or 502, "unit_id": 1}


def install(
    bench: Workbench, path: Path, name: str | None = None, *, replace: bool, check: bool
) -> Installed:
    """Check a plant file, and copy it to where experiments and the service find it by name."""
    plant, name = plant_in(path), path.stem if name is None else name
    if not NAME.fullmatch(name) or "/" in name or name in TWINS:
        raise InputError(
            f"{name!r:.80} cannot name a plant; choose --name with letters, digits and - _, "
            "unlike any twin's"
        )
    folder = bench.home / "plants"
    # Windows would take two names that differ only in case for one.
    same = [file for file in folder.glob("*.toml") if file.stem.casefold() == name.casefold()]
    if same and not replace:
        raise ConflictError(f"there is a plant {same[0].stem}; add --replace, or choose a --name")
    checked = bench.runner.check(plant, advise=True) if check else None
    # A switch that is off, or a limit that is passed just now, is no fault of the file's.
    if checked and (wrong := [s for s in checked.signals if s.doubtful]):
        raise BumptestError(
            f"{wrong[0].name}: {wrong[0].problem}\nNothing was installed; "
            f"`bumptest check {path}` says more, and --no-check installs it as it is"
        )
    # A twin file goes on naming the model or the code where that lies.
    twin_file = twin_file_in(path)
    text = twin_file.text_from(path.parent) if twin_file else plant.text
    target = same[0] if same else folder / f"{name}.toml"
    with writing_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (draft := target.with_suffix(".draft")).write_text(text, "utf-8")
        draft.replace(target)
    return Installed(name=target.stem, file=str(target), check=checked)
