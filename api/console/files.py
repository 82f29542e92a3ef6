"""Serving the console's files, under a policy that lets them reach this server only."""

import hashlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request, Response

from api.replies import REPORT_SANDBOX

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).with_name("static")
# Not `mimetypes`: the Windows registry can call a script text/plain, which no browser will run.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The viewer becomes a report, which names its own scripts by their hashes.
_VIEWER_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline'; style-src 'unsafe-inline'; "
    f"img-src data: blob:; frame-ancestors 'none'; {REPORT_SANDBOX}"
)


class _File(NamedTuple):
    content: bytes
    etag: str


@router.get("/")
async def console_page(request: Request) -> Response:
    return await console_file("index.html", request)


@router.get("/console/{name:path}")
async def console_file(name: str, request: Request) -> Response:
    if (file := _files().get(name)) is None:
        raise HTTPException(404)
    headers = {
        "Content-Security-Policy": _VIEWER_POLICY if name == "report.html" else _POLICY,
        "Cache-Control": "no-cache",
        "ETag": file.etag,
    }
    if request.headers.get("if-none-match") == file.etag:
        return Response(status_code=304, headers=headers)
    return Response(file.content, 200, headers, _TYPES[Path(name).suffix])


@cache
def _files() -> dict[str, _File]:
    """A request's name is looked up here, so it cannot lead out of the folder."""
    files = {}
    for path in _STATIC.rglob("*"):
        if path.suffix in _TYPES:
            content = path.read_bytes()
            etag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
            files[path.relative_to(_STATIC).as_posix()] = _File(content, etag)
    return files
