"""Uploading data files. The body is the file itself."""

import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from api.guards.bodies import chunks
from api.guards.places import one_of
from api.replies import Actor, Key, Router, TheService, locate
from bumptest_common.errors import InputError
from experiments.analysis.inspection import Inspection
from experiments.runs.live.markers import writing_in
from experiments.runs.stored.run import Run
from storage.files import ReadOptions
from storage.files.limits import MAX_BYTES

router = Router(tags=["files"])

MAX_UPLOADS = 4

_FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


class Upload(ReadOptions):
    name: str = Field("upload", min_length=1, max_length=200, description="The file's name.")

    def options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(mode="json", exclude={"name"}, exclude_none=True))


@asynccontextmanager
async def _received(request: Request) -> AsyncIterator[Path]:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise InputError("send the file itself as the body, not a form: curl --data-binary @FILE")
    with (
        one_of(request, "uploads", MAX_UPLOADS),
        writing_in(Path(tempfile.gettempdir())),
        tempfile.TemporaryDirectory(prefix="bumptest-", ignore_cleanup_errors=True) as folder,
    ):
        with (path := Path(folder, "upload")).open("wb") as file:
            async for chunk in chunks(request, MAX_BYTES):
                await run_in_threadpool(file.write, chunk)
        yield path


@router.post("/inspections", openapi_extra=_FILE_BODY)
async def inspect_file(
    request: Request, upload: Annotated[Upload, Query()], service: TheService
) -> Inspection:
    """Show how a file is read, with every guess made. Nothing is stored."""
    async with _received(request) as path:
        return await run_in_threadpool(service.inspect, path, upload.name, upload.options())


@router.post("/imports", status_code=201, openapi_extra=_FILE_BODY)
async def import_file(
    request: Request,
    upload: Annotated[Upload, Query()],
    service: TheService,
    actor: Actor,
    response: Response,
    key: Key = None,
) -> Run:
    """Store a file as a completed run."""
    async with _received(request) as path:
        run = await run_in_threadpool(
            service.import_file, path, upload.name, upload.options(), actor, key
        )
    locate(response, "runs", run.id)
    return run
