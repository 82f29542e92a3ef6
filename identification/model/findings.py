"""Making findings, and wording them for the command line and the report."""

from collections.abc import Iterable
from typing import Any

from bumptest_common.messages import with_parts
from bumptest_common.words import listed
from identification.model.entry import Grade
from identification.model.schema import Finding, SuggestedSetting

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
    return Finding(
        code=code,
        grade_limit=limit,
        values={k: v.item() if hasattr(v, "item") else v for k, v in values.items()},
        **with_parts("message", message),
        remedy=remedy,
        settings=[SuggestedSetting(purpose=p, setting=key, value=v) for p, key, v in settings],
    )


def about(findings: Iterable[Finding], input: str | None, output: str | None) -> list[Finding]:
    return [item.model_copy(update={"input": input, "output": output}) for item in findings]


def _subject(item: Finding) -> str:
    return " → ".join(name for name in (item.input, item.output) if name is not None)


def text_of(item: Finding) -> str:
    """Word a finding with the command line's flags."""
    advice = [f"{suggested.purpose}, give {_flag(suggested)}." for suggested in item.settings]
    text = " ".join(filter(None, [item.message, item.remedy, *advice]))
    return f"{_subject(item)}: {text}" if _subject(item) else text


def _flag(suggested: SuggestedSetting) -> str:
    setting = suggested.setting.replace("_", "-")
    if isinstance(suggested.value, bool):
        return f"--{setting}" if suggested.value else f"--no-{setting}"
    return f"--{setting} {suggested.value}"


def grouped_texts(findings: Iterable[Finding]) -> list[str]:
    """Return the warnings. A cause that many channels share is worded once, for the first."""
    causes: dict[object, list[Finding]] = {}
    for item in findings:
        cause = (item.code, item.grade_limit) if _subject(item) else item.message
        causes.setdefault(cause, []).append(item)
    texts: list[str] = []
    for group in causes.values():
        _, *others = dict.fromkeys(map(_subject, group))
        if len(others) + 1 < _GROUPED_FROM:
            texts += map(text_of, group)
        else:
            texts.append(f"{text_of(group[0])} Likewise for {listed(others, _MOST_NAMED, 400)}.")
    return list(dict.fromkeys(texts))
