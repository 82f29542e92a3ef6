"""OPC UA, on asyncua. Call `need_asyncua` before importing anything else from here."""

from importlib.util import find_spec

from bumptest_common.errors import InputError


def need_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise InputError(
            'OPC UA needs an extra; in bumptest\'s folder, install it with: pip install ".[opcua]"'
        )
