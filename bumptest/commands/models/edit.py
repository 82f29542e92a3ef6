"""``bumptest edit``: a new model from a saved one."""

import json
from pathlib import Path
from typing import Annotated, Any

from bumptest.commands.models.use import ModelFile
from bumptest.console import print_json, print_table, say
from bumptest.flags import JsonFlag, check_target, named_numbers, named_texts, option, write_file
from bumptest_common.errors import InputError

Each = list[str] | None


def edit(
    model: ModelFile,
    target: Annotated[Path | None, option("NEW.json", "The new model.", "--output", "-o")] = None,
    drop: Annotated[Each, option("NAME", "Leave a signal out.")] = None,
    dvs: Annotated[Each, option("INPUT", "Make an input a DV.", "--disturbance", "-d")] = None,
    take: Annotated[Each, option("IN:OUT=OTHER.json", "Take a channel from a model.")] = None,
    typed: Annotated[
        Each, option("IN:OUT=gain=K,lag=TIME", "Also second_lag, dead_time, ramp=true.", "--set")
    ] = None,
    gain: Annotated[Each, option("IN:OUT=VALUE", "Set a gain, or a slope per second.")] = None,
    dead_time: Annotated[Each, option("IN:OUT=TIME", "Set a dead time.")] = None,
    absent: Annotated[Each, option("IN:OUT", "Make a channel absent.")] = None,
    collinear: Annotated[Each, option("MV,MV:CV,CV", "Make a pair exactly collinear.")] = None,
    rga: Annotated[Each, option("MV,MV:CV,CV=VALUE", "Give a pair this relative gain.")] = None,
    balance: Annotated[Each, option("SUM=VALUE", "Close a balance: 'F:D + F:B = 1'.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Edit a model's channels. With no edit, show its RGA and its near-collinear pairs.

    Each flag may be repeated.
    """
    from bumptest.text.model import print_model
    from identification import Model

    sources = named_texts("--take", take)
    edits: dict[str, Any] = {
        "drop": drop,
        "disturbances": dvs,
        "take": sources,
        "set": {name: named_texts("--set", keys.split(",")) for name, keys in _typed(typed)},
        "gain": named_numbers("--gain", gain),
        "dead_time": named_texts("--dead-time", dead_time),
        "absent": absent,
        "collinear": collinear,
        "rga": named_numbers("--rga", rga),
        "balance": balance,
    }
    for keys in (keys for keys in edits["set"].values() if "gain" in keys):
        keys.update(named_numbers("--set", [f"gain={keys['gain']}"]))
    edits = {key: value for key, value in edits.items() if value}
    check_target("-o", target, [model, *sources.values()])
    if edits and not target:
        raise InputError("name the new model with -o NEW.json")
    shown = Model.load(model)
    if target:
        shown = shown.edit(source=model.name, **edits)
        write_file(target, json.dumps(shown.to_dict(), indent=2, allow_nan=False) + "\n")
    if as_json:
        return print_json(shown.to_dict() if target else {"pairs": shown.collinear_pairs()})
    print_model(shown.plant)
    if pairs := shown.collinear_pairs():
        say()
        print_table(("near-collinear pair", "relative gain", "could be exact"), map(_row, pairs), 2)
    if target:
        say()
        say(f"Wrote {target}")
    return None


def _typed(given: Each) -> list[tuple[str, str]]:
    return [text.partition("=")[::2] for text in given or ()]


def _row(pair: dict[str, Any]) -> tuple[str, str, str]:
    size = "exactly collinear" if pair["relative_gain"] is None else f"{pair['relative_gain']:.3g}"
    return pair["pair"], size, "yes" if pair["may_be_collinear"] else "no"
