"""Commands for a first connection: a server's certificate and tags, and the files' schemas."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bumptest.console import print_json, say, show_list, warn
from bumptest.flags import JsonFlag, TraceFlag, new_plant_file
from bumptest.log import tracing
from bumptest_common.errors import InputError
from bumptest_common.home import home_folder
from bumptest_common.words import counted

if TYPE_CHECKING:
    from experiments.service.connecting.opc_ua import Certificate, Tag

Url = Annotated[str, typer.Argument(metavar="URL", help="Such as opc.tcp://plc:4840.")]
Security = Annotated[
    str | None, typer.Option(metavar="POLICY", help='The default is Basic256Sha256; or "none".')
]


def trust(
    url: Url,
    fingerprint: Annotated[
        str | None,
        typer.Option(metavar="HEX", help="Accept it unasked if this is its SHA-256 or SHA-1."),
    ] = None,
    security: Security = None,
    as_json: JsonFlag = False,
) -> None:
    """Show an OPC UA server's certificate, and accept it. Compare it with the server's own."""
    from experiments.service.connecting import opc_ua

    def accepts(certificate: "Certificate") -> bool:
        for key in ("subject", "issuer", "valid_until", "sha256", "sha1"):
            warn(f"{key.replace('_', ' '):12} {getattr(certificate, key)}")
        if fingerprint is not None:
            given = "".join(fingerprint.lower().replace(":", " ").split())
            if given not in (certificate.sha256, certificate.sha1):
                raise InputError("that is not this certificate's fingerprint; do not trust it")
            return True
        if not sys.stdin.isatty():
            raise InputError("if the server shows the same, accept it with --fingerprint HEX")
        return typer.confirm("Does the server itself show this fingerprint?", err=True)

    trusted = opc_ua.trust(home_folder(), opc_ua.server(url, security=security), accepts)
    if as_json:
        print_json(trusted)
    else:
        say(f"{trusted.url} is trusted. To take that back, delete {trusted.file}")
        say(f"The server must trust our certificate in turn: {trusted.own}")


def browse(
    url: Url,
    match: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Only tags like this, as *TI1*. May be repeated."),
    ] = None,
    under: Annotated[str | None, typer.Option(metavar="NODE", help="Only below this node.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the start of a plant file."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input", "-u", metavar="TAG", help="Make it an input there. May be repeated."
        ),
    ] = None,
    security: Security = None,
    username: Annotated[str | None, typer.Option(metavar="NAME", help="Log in.")] = None,
    password_env: Annotated[
        str | None, typer.Option(metavar="NAME", help="The variable that holds the password.")
    ] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file that holds the password.")
    ] = None,
    trace: TraceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Find an OPC UA server's tags, with their units and ranges. Writes nothing to it."""
    from experiments.service.connecting import opc_ua

    if inputs and not output:
        raise InputError("--input is for the plant file; add -o FILE")
    settings = opc_ua.server(
        url,
        security=security,
        username=username,
        password_env=password_env,
        password_file=str(password_file.resolve()) if password_file else None,
    )
    with tracing(trace):
        tags = opc_ua.find_tags(
            home_folder(), settings, under, [*match, *(inputs or ())] if match else []
        )
    show_list(tags, as_json, ("tag", "value", "unit", "range", "access", "node"), _tag_row)
    if output:
        if not tags:
            raise InputError("no tag was found, so there is no plant file to write")
        new_plant_file(output, opc_ua.plant_file_of(settings, tags, inputs or ()))
        limits = " Give each input its min, max and safe." * bool(inputs)
        warn(f"\nWrote {counted(len(tags), 'signal')} to {output}.{limits}")


def _tag_row(tag: "Tag") -> tuple[str, ...]:
    value = "bad" if tag.value is None else f"{tag.value:.7g}"
    span = "" if tag.low is None else f"{tag.low:g} to {tag.high:g}"
    return (tag.name, value, tag.unit, span, "write" if tag.writable else "read", tag.node)


def schema(
    kind: Annotated[
        Literal["plant", "twin", "experiment", "campaign", "service"],
        typer.Argument(metavar="plant|twin|experiment|campaign|service", show_default=False),
    ],
) -> None:
    """Print the JSON Schema of a TOML file, for an editor."""
    from experiments.service.connecting.schemas import json_schema

    print_json(json_schema(kind))
