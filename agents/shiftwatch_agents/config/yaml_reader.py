"""Reads YAML into a msgspec type, with errors that name the line.

YAML's own guesses turn the country NO into false and the id 007 into 7. Here a plain word becomes
what its place in the config calls for, and otherwise stays text unless JSON would disagree.
"""

import re
import unicodedata
from typing import Any, TypeVar

import msgspec
import yaml
from msgspec import inspect

from shiftwatch.internal import InvalidInput, suggestion

T = TypeVar("T")

_MOST_VALUES, _DEEPEST = 1_000_000, 32  # aliases can make a short file endless
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9_]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9_]+")
_ODD_SPACES = "\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000"
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_BLANKS = _ODD_SPACES + _INVISIBLE
# A quoted text, which stays; or blanks that stand beside YAML's punctuation or a line's ends.
_SPACING = re.compile(
    r"""(?P<quoted>(?<!\w)(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*'))"""
    rf"|(?<![^\n:,\[{{'\"-])[ {_BLANKS}]+|(?<![ {_BLANKS}])[ {_BLANKS}]+(?![^\r\n:,#\]}}])"
)
_LOOKALIKE = re.compile(f"[{_BLANKS}\uff1a\uff0c\u2013\u2014\u2018\u2019\u201c\u201d]")
_TRUTHS = {"true": True, "false": False}
_LOOSE_TRUTHS = _TRUTHS | {"yes": True, "no": False, "on": True, "off": False}
_ANY = inspect.AnyType()
_WORDS = {
    "str": "text", "int": "a whole number", "float": "a number", "bool": "true or false",
    "array": "a list", "object": "a section of `name: value` lines", "null": "nothing",
}  # fmt: skip


def read_yaml(text: str, shape: type[T]) -> T:
    """Text copied from a web page or a chat may have spaces that YAML takes for letters."""
    try:
        return _read(text, shape)
    except InvalidInput:
        if (plain := _SPACING.sub(_plain_spacing, text)) == text:
            raise
    return _read(plain, shape)


def read_flag(flag: str, text: str, shape: type[T]) -> T:
    """YAML on the command line, whose faults name the flag in place of a line."""
    try:
        return read_yaml(text, shape)
    except InvalidInput as error:
        raise InvalidInput(re.sub(r"^(line \d+)?", flag, str(error))) from None


def _plain_spacing(found: re.Match[str]) -> str:
    if found["quoted"]:
        return found[0]
    return re.sub(f"[{_ODD_SPACES}]", " ", re.sub(f"[{_INVISIBLE}]", "", found[0]))


def _lookalike(text: str, line: int) -> str | None:
    """Names a character on that line or the one above which looks like YAML's own."""
    for number, content in list(enumerate(text.split("\n"), 1))[max(line - 2, 0) : line]:
        if found := _LOOKALIKE.search(content):
            name = f"U+{ord(found[0]):04X} ({unicodedata.name(found[0]).lower()})"
            return f"Line {number} has the character {name}. Type a plain one in its place"
    return None


def _read(text: str, shape: type[T]) -> T:
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        # The line itself is not quoted: it may hold a secret.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        is_tab = "'\\t'" in str(error.problem)
        advice = "Indent with spaces, not tabs" if is_tab else "Check its indentation and quotes"
        advice = _lookalike(text, line) or advice
        raise InvalidInput(f"line {line}: This is not YAML ({error.problem}). {advice}.") from None
    except (yaml.YAMLError, RecursionError):
        raise InvalidInput(
            "This is not YAML: it holds control characters, or nests too deep."
        ) from None
    if root is None:
        raise InvalidInput("It is empty. A config needs `app` and `monitors`.")
    return _Reader().value(root, inspect.type_info(shape), ())


class _Reader:
    def __init__(self) -> None:
        self._values = 0

    def value(self, node: yaml.Node, shape: inspect.Type, path: tuple[str, ...]) -> Any:
        self._values += 1
        if self._values > _MOST_VALUES or len(path) > _DEEPEST:
            raise _fault(node, path[:3], "Its aliases repeat without end. Write the values out.")
        choices = shape.types if isinstance(shape, inspect.UnionType) else (shape,)
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node, choices)
        if isinstance(node, yaml.SequenceNode):
            item = next(
                (c.item_type for c in choices if isinstance(c, inspect.CollectionType)), _ANY
            )
            return [self.value(each, item, (*path, "")) for each in node.value]
        entries = _entries(node, path)
        for choice in choices:
            if isinstance(choice, inspect.StructType):
                return self._section(node, entries, choice, path)
        item = next((c.value_type for c in choices if isinstance(c, inspect.DictType)), _ANY)
        return {name: self.value(each, item, (*path, name)) for name, (_, each) in entries.items()}

    def _section(
        self,
        node: yaml.Node,
        entries: dict[str, tuple[yaml.Node, yaml.Node]],
        shape: inspect.StructType,
        path: tuple[str, ...],
    ) -> Any:
        fields = {field.encode_name: field for field in shape.fields}
        given = {}
        for name, (label, each) in entries.items():
            if name not in fields:
                advice = f"{suggestion(name, fields)} The settings here: {', '.join(fields)}."
                raise _fault(label, path, f"There is no setting {name!r}.{advice}")
            if (value := self.value(each, fields[name].type, (*path, name))) is not None:
                given[name] = value
            elif _is_optional(fields[name].type):
                raise _fault(label, path, f"`{name}` has no value. Give one, or remove the line.")
        for name, field in fields.items():
            if field.required and name not in given:
                raise _fault(node, path, f"`{name}` is missing.")
        try:
            return msgspec.convert(given, shape.cls)
        except msgspec.ValidationError as error:
            problem, _, place = str(error).partition(" - at `$.")
            name = re.split(r"[.\[`]", place)[0]
            if name in entries:
                node, path = entries[name][1], (*path, name)
            raise _fault(node, path, f"{_in_plain_words(problem).rstrip('.')}.") from None


def _is_optional(shape: inspect.Type) -> bool:
    return isinstance(shape, inspect.UnionType) and shape.includes_none


def _entries(
    node: yaml.Node, path: tuple[str, ...], depth: int = 0
) -> dict[str, tuple[yaml.Node, yaml.Node]]:
    if not isinstance(node, yaml.MappingNode) or depth > _DEEPEST:
        raise _fault(node, path, "`<<` takes the alias of another section.")
    inherited: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    for label, value in node.value:
        if not isinstance(label, yaml.ScalarNode):
            raise _fault(label, path, "A setting's name must be a word. Check the brackets.")
        label.value = _text(label)
        if label.value == "<<":
            for base in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                inherited = _entries(base, path, depth + 1) | inherited
        elif label.value in own:
            first = own[label.value][0].start_mark.line + 1
            raise _fault(label, path, f"{label.value!r} is also given on line {first}. Keep one.")
        else:
            own[label.value] = label, value
    return inherited | own


def _text(node: yaml.ScalarNode) -> str:
    return str(node.value if node.style else node.value.strip(f" {_BLANKS}"))


def _scalar(node: yaml.ScalarNode, choices: tuple[inspect.Type, ...]) -> Any:
    text, kinds = _text(node), {type(choice) for choice in choices}
    if node.style is None and text in ("", "~", "null", "Null", "NULL"):
        return None
    takes_text = bool(kinds & {inspect.StrType, inspect.AnyType})
    if takes_text and node.style:
        return text
    truths = _TRUTHS if takes_text else _LOOSE_TRUTHS
    if kinds & {inspect.BoolType, inspect.AnyType} and text.lower() in truths:
        return truths[text.lower()]
    takes_number = kinds & {inspect.IntType, inspect.FloatType, inspect.AnyType}
    if takes_number and len(text) < 100 and _NUMBER.fullmatch(text):
        digits = text.replace("_", "")
        if _WHOLE_NUMBER.fullmatch(text):
            return int(digits)
        wants_whole = not kinds & {inspect.FloatType, inspect.AnyType}
        return int(float(digits)) if wants_whole and float(digits).is_integer() else float(digits)
    return text


def _in_plain_words(problem: str) -> str:
    def translate(found: re.Match[str]) -> str:
        names = found[1].split(" | ")
        return " or ".join(_WORDS.get(name, name) for name in names if name != "null") or "nothing"

    return (
        re.sub(r"`([a-z |]+)`", translate, problem) if problem.startswith("Expected") else problem
    )


def _fault(node: yaml.Node, path: tuple[str, ...], problem: str) -> InvalidInput:
    place = f", in {'.'.join(filter(None, path))}" if path else ""
    return InvalidInput(f"line {node.start_mark.line + 1}{place}: {problem}")
