"""A name in `__all__` is a promise, so it must be one that the manual makes."""

import re
import tomllib
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[2]


def documented():
    table = (ROOT / "docs/python.md").read_text("utf-8").partition("| Public names |")[2]
    rows = re.findall(r"^\| `([\w.]+)` \| (`.*?) \|", table, re.MULTILINE)
    return {package: set(re.findall(r"`(\w+)`", names)) for package, names in rows}


def test_the_packages_list_the_names_of_the_manual_and_no_others():
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["mypy"]
    listed = {}
    for path in (own for name in packages["packages"] for own in (ROOT / name).rglob("*.py")):
        if "\n__all__ = " in path.read_text("utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            module = import_module(name)
            listed[name] = {own for own in module.__all__ if hasattr(module, own)}
    assert listed == documented() != {}
