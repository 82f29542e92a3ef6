"""``bumptest token``: who may use the service."""

from typing import Annotated, Literal

import typer

from bumptest.console import print_json, print_table, say, warn
from bumptest.flags import JsonFlag
from bumptest_common.errors import InputError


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
    from experiments import Workbench
    from experiments.service.tokens import Role, Tokens

    name = which if name is None else name
    with Workbench() as bench:
        tokens = Tokens(bench.database)
        if action == "create":
            if role is None:
                raise InputError("a token needs a role; add --role viewer or --role operator")
            made = tokens.create(Role(role), name)
            warn(f"This is the {role} token {made['name']}. It cannot be shown again.")
            print_json(made) if as_json else say(made["token"])
            return
        if action == "revoke":
            if name is None:
                raise InputError("name the token to revoke; `bumptest token list` shows them")
            tokens.revoke(name)
        listed = tokens.listed()
    if as_json:
        print_json(listed)
    elif listed:
        rows = (
            (t["name"], t["role"], t["created_at"][:10], (t["revoked_at"] or "")[:10])
            for t in listed
        )
        print_table(("token", "role", "created", "revoked"), rows)
    else:
        say("There are no tokens, so the service is open to this machine and to no other.")
