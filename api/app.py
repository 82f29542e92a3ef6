"""The application: its routes behind the gate, and its OpenAPI document."""

import warnings
from collections import Counter
from typing import Any

from anyio import CapacityLimiter
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic.warnings import UnsupportedFieldAttributeWarning

from api import problems
from api.console.files import router as console_router
from api.guards.gate import OPEN_PATH, Gate
from api.guards.hosts import Hosts
from api.guards.lanes import PLANT_THREADS
from api.metrics import Metrics, Timing
from api.replies import PREFIX
from api.routes import (
    bumps,
    campaigns,
    files,
    identifications,
    loops,
    models,
    multivariable,
    plants,
    runs,
    samples,
    stream,
    system,
)
from bumptest_common.version import __version__
from experiments.service.service import Service

_DESCRIPTION = """Test a process plant safely, log it, and fit a dynamic model.

Start with `POST /bumps`, or with `POST /runs` for a test of your own design.
Lists come in pages, with a `Link` header to the next.
Every error is an RFC 9457 problem document."""


def make_app(service: Service, hosts: Hosts) -> FastAPI:
    # FastAPI hushes this about its own aliases, but our schemas are built later, at first use.
    warnings.filterwarnings("ignore", category=UnsupportedFieldAttributeWarning)
    app = FastAPIOffline(
        title="bumptest",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        # Swagger UI would otherwise send the document's address to a validator on the internet.
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service = service
    app.state.metrics = Metrics(service)
    app.state.under_way = Counter()
    app.state.plant_threads = CapacityLimiter(PLANT_THREADS)
    for module in (
        system,
        plants,
        bumps,
        runs,
        stream,
        samples,
        identifications,
        models,
        multivariable,
        loops,
        campaigns,
        files,
    ):
        app.include_router(module.router, prefix=PREFIX)
    app.include_router(console_router)
    problems.answer_with_problems(app)
    app.add_middleware(Gate, hosts=hosts, tokens=service.tokens)
    app.add_middleware(Timing, metrics=app.state.metrics)
    generate = app.openapi
    app.openapi = lambda: app.openapi_schema or _completed(generate())  # type: ignore[method-assign]
    return app


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    """Add what the gate and the error handlers do, which FastAPI cannot see."""
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    schemas["Problem"] = problems.Problem.model_json_schema()
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    bearer = {"type": "http", "scheme": "bearer", "description": "From `bumptest token create`."}
    document["components"]["securitySchemes"] = {"token": bearer}
    document["security"] = [{"token": []}]
    document["paths"][OPEN_PATH]["get"]["security"] = []
    events = document["paths"][f"{PREFIX}/runs/{{id}}/stream"]["get"]["responses"]["200"]
    events["content"]["text/event-stream"] = {"itemSchema": stream.Message.model_json_schema()}
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                "4XX": {"description": "The request is refused.", "content": content},
                "503": {"description": "A database or device is out of reach.", "content": content},
            }
    return document
