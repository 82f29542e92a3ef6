"""Making findings, and wording them for the command line and the report."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bumptest_common.messages import with_parts
from bumptest_common.schema import Document
from bumptest_common.words import listed
from identification.model.schema import Finding, Grade, SuggestedSetting

_GROUPED_FROM = 3
_MOST_NAMED = 8


def finding(
    code: str,
    limit: Grade,
    message: str,
    remedy: str = "",
    *settings: tuple[str, str, bool | int | str],
    **values: Any,
) -> Finding:
    """Each of `settings` is a purpose, the key of a setting, and its value."""
    suggested = [SuggestedSetting(purpose=p, setting=key, value=v) for p, key, v in settings]
    return Finding(
        code=code,
        input=None,
        output=None,
        grade_limit=limit,
        values={k: v.item() if hasattr(v, "item") else v for k, v in values.items()},
        **with_parts("message", message),
        remedy=remedy,
        settings=suggested,
    )


def about(findings: Iterable[Finding], input: str | None, output: str | None) -> list[Finding]:
    return [own.model_copy(update={"input": input, "output": output}) for own in findings]


def subject(entry: Mapping[str, Any]) -> str:
    return " → ".join(name for name in (entry["input"], entry["output"]) if name is not None)


def text_of(entry: Mapping[str, Any]) -> str:
    """Word a finding with the command line's flags."""
    advice = [f"{own['purpose']}, give {_flag(own)}." for own in entry["settings"]]
    text = " ".join(filter(None, [entry["message"], entry["remedy"], *advice]))
    return f"{subject(entry)}: {text}" if subject(entry) else text


def _flag(suggested: Mapping[str, Any]) -> str:
    setting, value = suggested["setting"].replace("_", "-"), suggested["value"]
    if isinstance(value, bool):
        return f"--{setting}" if value else f"--no-{setting}"
    return f"--{setting} {value}"


def add_finding(document: Document, new: Finding) -> None:
    """Add a finding that is made after the fit, such as one from a validation."""
    document.setdefault("findings", []).append(entry := new.model_dump())
    document["warnings"].append(text_of(entry))


def grouped_texts(documents: Sequence[Document]) -> list[str]:
    """Return the warnings. A cause that many channels share is worded once, for the first."""
    causes: dict[object, list[Document]] = {}
    for entry in (own for document in documents for own in document.get("findings", ())):
        cause = (entry["code"], entry["grade_limit"]) if subject(entry) else entry["message"]
        if entry not in causes.setdefault(cause, []):
            causes[cause].append(entry)
    texts: list[str] = []
    for first, *others in causes.values():
        names = list(
            dict.fromkeys(subject(own) for own in others if subject(own) != subject(first))
        )
        if len(names) + 1 < _GROUPED_FROM:
            texts += map(text_of, (first, *others))
        else:
            texts.append(f"{text_of(first)} Likewise for {listed(names, _MOST_NAMED, 400)}.")
    # A model of release 0.1 has only the texts.
    texts += [text for own in documents if "findings" not in own for text in own["warnings"]]
    return list(dict.fromkeys(texts))
