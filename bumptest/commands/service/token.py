"""``bumptest token``: who may use the service."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

import experiments
from bumptest.console import show, show_list, warn
from bumptest.flags import JsonFlag
from bumptest_common.errors import InputError

if TYPE_CHECKING:
    from experiments.service.tokens import Token


def token(
    action: Annotated[
        Literal["create", "list", "revoke"], typer.Argument(metavar="create|list|revoke")
    ],
    which: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    role: Annotated[
        Literal["viewer", "operator"] | None,
        typer.Option(help="A viewer reads. An operator may also move plants."),
    ] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="What event logs call its holder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Create, list or revoke bearer tokens. Once one exists, the service needs them."""
    from experiments.service.tokens import Role, Tokens

    name = which if name is None else name
    with experiments.Workbench() as bench:
        tokens = Tokens(bench.database)
        if action == "create":
            if role is None:
                raise InputError("a token needs a role; add --role viewer or --role operator")
            made = tokens.create(Role(role), name)
            warn(f"This is the {role} token {made.name}. It cannot be shown again.")
            show(made, as_json, made.token)
            return
        if action == "revoke":
            if name is None:
                raise InputError("name the token to revoke; `bumptest token list` shows them")
            tokens.revoke(name)
        listed = tokens.listed()
    empty = "There are no tokens, so the service is open to this machine and to no other."
    show_list(listed, as_json, ("token", "role", "created", "revoked"), _token_row, empty)


def _token_row(token: "Token") -> tuple[str, ...]:
    return token.name, token.role, token.created_at[:10], (token.revoked_at or "")[:10]
