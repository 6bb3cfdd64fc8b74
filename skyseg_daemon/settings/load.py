"""Read a settings file into `Settings`, or say in one line what is wrong with it.

It is read strictly: what YAML would let pass and a person did not mean is an error.
"""

import difflib
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import yaml
from msgspec import inspect

from skyseg_daemon.errors import InputError
from skyseg_daemon.parsing.text import read_lines
from skyseg_daemon.settings import Settings
from skyseg_daemon.settings.surroundings import read_surroundings

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"[+-]?\d{1,18}")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_PLAIN_NAMES = {"str": "text", "float": "a number", "int": "a whole number", "bool": "true or false"}
_PLAIN_NAMES |= {"object": "`key: value` lines", "array": "a list", "null": "nothing"}

MAX_BYTES = 65_536
MAX_DEPTH = 16
MAX_NODES = 5000

_PLAIN = {
    "null": r"|~|null|Null|NULL",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "merge": r"<<",
}


class _WrongKeyError(ValueError):
    """The message begins with the key's dotted name."""


def load_settings(path: Path) -> Settings:
    """Read and check a settings file. Paths in it are relative to its folder."""
    return parse_settings(_read_document(path) or {}, path.parent, str(path))


def parse_settings(tree: object, folder: Path, origin: str) -> Settings:
    """Check a tree of dicts, lists, text and numbers. Its paths are relative to `folder`."""
    try:
        typed = _typed(read_surroundings(tree, folder), inspect.type_info(Settings), "")
        return msgspec.convert(typed, Settings, dec_hook=partial(_path_from, folder))
    except (_WrongKeyError, InputError) as error:
        raise InputError(f"{origin}: {error}") from None
    except msgspec.ValidationError as error:
        raise InputError(f"{origin}: {_in_plain_words(str(error))}") from None


def _path_from(folder: Path, _: type, text: object) -> Path:
    if not isinstance(text, str) or not text or "\0" in text:
        raise ValueError("expected a path")
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:
        raise ValueError(f"no home folder is known for {text}") from None


def _choices(kind: inspect.Type) -> Sequence[inspect.Type]:
    return kind.types if isinstance(kind, inspect.UnionType) else [kind]


def _typed(value: object, kind: inspect.Type, key: str) -> object:
    """Check the keys of a tree, and turn its text into the numbers and truths that they call for."""
    for choice in _choices(kind):
        if isinstance(choice, inspect.StructType) and isinstance(value, dict):
            return dict(_typed_section(value, choice, f"{key}." if key else ""))
    return _typed_text(value, _choices(kind), key) if isinstance(value, str) else value


def _typed_section(
    section: dict[object, object], kind: inspect.StructType, prefix: str
) -> Iterator[tuple[str, object]]:
    fields = {field.name: field for field in kind.fields}
    for name, value in section.items():
        if not isinstance(name, str) or name not in fields:
            raise _WrongKeyError(
                f"{prefix}{name}: unknown key; {_suggestion(str(name), list(fields), prefix)}"
            )
        field = fields[name]
        is_empty_section = value is None and isinstance(field.type, inspect.StructType)
        if not is_empty_section:
            yield name, _typed(value, field.type, prefix + name)
    for field in kind.fields:
        if field.required and section.get(field.name) is None:
            raise _WrongKeyError(f"{prefix}{field.name} is missing")


def _typed_text(text: str, choices: Sequence[inspect.Type], key: str) -> object:
    digits = text.strip().replace("_", "").replace("−", "-")
    for choice in choices:
        if isinstance(choice, inspect.LiteralType):
            return _one_of(text, choice.values, key)
        if isinstance(choice, inspect.BoolType) and text.lower() in _TRUTHS:
            return _TRUTHS[text.lower()]
        if isinstance(choice, inspect.IntType | inspect.FloatType) and _WHOLE_NUMBER.fullmatch(digits):
            return int(digits)
        if isinstance(choice, inspect.FloatType):
            if not _NUMBER.fullmatch(digits):
                raise _WrongKeyError(f"{key}: {text!r} is not a plain number like 1620 or -106.6")
            return float(digits)
    return text


def _one_of(text: str, allowed: Sequence[object], key: str) -> object:
    by_text = {str(value): value for value in allowed}
    if text.lower() not in by_text:
        raise _WrongKeyError(f"{key}: {text!r} is not one of {', '.join(by_text)}")
    return by_text[text.lower()]


def _suggestion(name: str, siblings: list[str], prefix: str) -> str:
    """Name the same key in another section, or else the nearest one in this."""
    for key in _all_keys(inspect.type_info(Settings), ""):
        if key.rpartition(".")[2] == name:
            return f"did you mean {key}?"
    near = difflib.get_close_matches(name.lower(), siblings, n=1, cutoff=0.5)
    near = [sibling for sibling in siblings if sibling.startswith(name.lower())] or near
    return f"did you mean {prefix}{near[0]}?" if near else f"the keys here are {', '.join(siblings)}"


def _all_keys(kind: inspect.Type, prefix: str) -> Iterator[str]:
    for choice in _choices(kind):
        if isinstance(choice, inspect.StructType):
            for field in choice.fields:
                yield prefix + field.name
                yield from _all_keys(field.type, f"{prefix}{field.name}.")


def _in_plain_words(message: str) -> str:
    """Turn "Expected `float` <= 90 - at `$.site.latitude`" into "site.latitude: expected a number <= 90"."""

    def plain(types: re.Match[str]) -> str:
        return " or ".join(_PLAIN_NAMES.get(name, name) for name in types[1].split(" | "))

    problem, _, key = message.partition(" - at `$.")
    if problem.startswith("Expected "):
        problem = "expected " + re.sub(r"`([^`]*)`", plain, problem.removeprefix("Expected "))
    return f"{key.rstrip('`')}: {problem}" if key else problem


class _Loader(yaml.SafeLoader):
    """Leaves numbers and dates as text, for the key that they belong to to convert.

    YAML's own guesses would make 0123 into 83, 1:30 into 90, and a name like `no` into false.
    """

    yaml_implicit_resolvers: Any = {  # noqa: RUF012
        None: [(f"tag:yaml.org,2002:{tag}", re.compile(f"(?:{form})$")) for tag, form in _PLAIN.items()]
    }
    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise yaml.MarkedYAMLError(None, None, f"nested more than {MAX_DEPTH} deep", self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def _read_document(path: Path) -> object:
    """Return a YAML file's tree of mappings, lists, text, booleans and None."""
    text = "\n".join(read_lines(path, MAX_BYTES)).replace("\xa0", " ")
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "indent with spaces, not tabs" if "'\\t'" in str(error.problem) else error.problem
        raise InputError(f"{path}{line}: {problem}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # A tag can raise any.
        raise InputError(f"{path}: not a YAML text file ({str(error).splitlines()[0]})") from None


def _check(root: yaml.Node) -> None:
    """Refuse repeated keys, and aliases that loop or multiply."""
    pending, count = [(root, 1)], 0
    while pending:
        node, depth = pending.pop()
        count += 1
        if count > MAX_NODES or depth > MAX_DEPTH:
            problem = f"more than {MAX_NODES} values, or nested more than {MAX_DEPTH} deep"
            raise yaml.MarkedYAMLError(None, None, problem, node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            pending += [(item, depth + 1) for item in node.value]
        elif isinstance(node, yaml.MappingNode):
            _check_keys(node)
            pending += [(value, depth + 1) for _, value in node.value]


def _check_keys(mapping: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise yaml.MarkedYAMLError(None, None, "a key must be a plain name", key.start_mark)
        if key.value in seen:
            raise yaml.MarkedYAMLError(None, None, f"`{key.value}` is given twice", key.start_mark)
        seen.add(key.value)
