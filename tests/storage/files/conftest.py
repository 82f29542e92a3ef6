import io
import warnings
from pkgutil import resolve_name

import pytest

from storage.files import ReadOptions, read_bytes, reader
from storage.files.binary import workbook


@pytest.fixture
def child():
    """Ask for this to read workbooks and MAT files in a child process, as the product does."""


@pytest.fixture(autouse=True)
def _in_this_process(request, monkeypatch):
    """A child takes up to a second to start."""

    def call(function, arguments, *_):
        with warnings.catch_warnings(action="ignore"):
            return resolve_name(f"storage.files.binary.{function}")(*arguments)

    for module in () if "child" in request.fixturenames else (reader, workbook):
        monkeypatch.setattr(module, "isolated", call)


@pytest.fixture(scope="session")
def read():
    """Read text or bytes as an upload."""

    def read(content, name="data.csv", **options):
        data = content.encode() if isinstance(content, str) else content
        return read_bytes(data, name, ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def values():
    """A file's signals as lists in file order, with None for a gap."""

    def values(file):
        columns = {name: file.rows([name])[1][name].tolist() for name in file.names}
        return {name: [None if v != v else v for v in column] for name, column in columns.items()}

    return values


@pytest.fixture(scope="session")
def xlsx():
    """Make a workbook from rows, by sheet."""
    from openpyxl import Workbook

    def xlsx(**sheets):
        book, buffer = Workbook(write_only=True), io.BytesIO()
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(buffer)
        return buffer.getvalue()

    return xlsx


@pytest.fixture(scope="session")
def mat():
    """Make a MAT file from variables."""
    from scipy.io import savemat

    def mat(variables, **options):
        buffer = io.BytesIO()
        savemat(buffer, variables, **options)
        return buffer.getvalue()

    return mat
