"""A plan as YAML. Names and values from the records are quoted, or kept inside their comment."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

from shiftwatch_agents.commands.check.wording import as_in_a_config
from shiftwatch_agents.commands.init.drafts import Draft
from shiftwatch_agents.commands.init.fields import Settings
from shiftwatch_agents.commands.init.planning import Plan
from shiftwatch_agents.engine.printable import printable

_PLAIN = re.compile(
    r"(?!(?:true|false|null|yes|no|on|off)$)[a-z_][\w.-]*", re.ASCII | re.IGNORECASE
)
_WIDTH, _LONGEST_NAME = 98, 100
_MOST_AS_BLOCKS = 8  # monitors; more take a line each
_HINT = "Days and weeks go by UTC. For a local clock, add `timezone: Europe/Berlin` to `incidents`."


def write(plan: Plan, source: str, topic: str, sections: Settings) -> Iterator[str]:
    """`sections` say how to connect."""
    yield from _comment(f"From {source}, `shiftwatch init` guessed:")
    has_cycles = any(each.incidents is not None for each in plan.drafts)
    hints = [_HINT] if has_cycles and not plan.common["timezone"] else []
    for text in (*plan.warnings, *plan.guesses, *hints):
        yield from _comment(f"- {text}")
    yield f"\napp: {_flow(f'watch-{topic}'[:_LONGEST_NAME])}"
    yield from (f"{name}: {_flow(section)}" for name, section in sections.items())
    yield "\nmonitors:"
    taken: set[str] = set()
    for draft in plan.drafts:
        name, settings = _unique(draft, taken), _settings(draft, topic, plan.common)
        if len(plan.drafts) > _MOST_AS_BLOCKS:
            yield f"  {_flow(name)}: {_flow(settings)}"
            continue
        yield f"{chr(10) * (len(taken) > 1)}  {_flow(name)}:  # {printable(draft.comment)}"
        yield from (f"    {setting}: {_flow(value)}" for setting, value in settings.items())


def _settings(draft: Draft, topic: str, common: Settings) -> Settings:
    key, by, _ = draft.grouping
    settings = {"topic": topic, "kind": draft.kind.name, **draft.settings}
    settings |= {"where": draft.where or None, "key": (key.name or None) if key else []}
    settings |= _given(common)
    if draft.incidents is not None:
        zone = common["timezone"] if (common["timezone"] or "")[:1].isalpha() else None
        names = [each.name for each in by if each.name != draft.settings.get("value")]
        section = {"by": names or None, "bucket": as_in_a_config(draft.bucket), "timezone": zone}
        settings["incidents"] = _given(section | draft.incidents)
    return _given(settings)


def _given(settings: Settings) -> Settings:
    return {name: value for name, value in settings.items() if value is not None}


def _unique(draft: Draft, taken: set[str]) -> str:
    name = stem = re.sub(r"[^\w.-]+", "_", draft.name)[:_LONGEST_NAME].strip("_") or "monitor"
    number = 1
    while name in taken:
        name = f"{stem}_{(number := number + 1)}"
    taken.add(name)
    return name


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_flow(name)}: {_flow(each)}' for name, each in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    if _PLAIN.fullmatch(value) or re.fullmatch(r"[1-9][0-9]*[smhd]", value):
        return value
    is_visible = value.isprintable()
    return yaml.safe_dump(value, default_style='"', allow_unicode=is_visible, width=2**30).strip()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        break_on_hyphens=False,
        initial_indent="# ",
        subsequent_indent="#   ",
    )
