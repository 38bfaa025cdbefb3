"""Turns a record's fields into a command's options, here and in the packages that add commands."""

import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

Command = Callable[..., None]
_SIZE = re.compile(r"\s*([\d.]+(?:e[+-]?\d+)?|inf)\s*(?:([kmgt])(i?))?b?\s*", re.I)


class Option(NamedTuple):
    """One with `parse` is given as text, which that function reads."""

    name: str
    kind: type
    help: str
    default: Any
    parse: Callable[[str], Any] | None = None


def parse_size(text: str) -> float:
    """Bytes, from the likes of 2e9, 2GB or 512MiB."""
    if not (size := _SIZE.fullmatch(text)):
        raise ValueError(f"{text!r:.40} is not a size such as 2GB or 512MiB")
    power = " kmgt".index((size[2] or " ").lower())
    return float(float(size[1]) * (1024 if size[3] else 1000) ** power)


def _with_choices(meaning: str, choices: Sequence[str]) -> str:
    return f"{meaning} One of {', '.join(choices)}." if choices else meaning


def options_of_model(model: Any) -> list[Option]:
    """Of a Pydantic model, which itself reads the text of any but the plainest values."""
    options = []
    for name, field in model.model_fields.items():
        extra = field.json_schema_extra or {}
        is_plain = field.annotation in (bool, int, float) and not name.endswith("_bytes")
        meaning = _with_choices(field.description, extra.get("enum", ()))
        options.append(Option(name, field.annotation if is_plain else str, meaning, field.default))
    return options


def options_of(record: Any) -> list[Option]:
    """Of a dataclass whose fields' metadata holds "kind" and "help"."""
    options = []
    for field in fields(record):
        rules = field.metadata
        parse = parse_size if rules.get("size") else None
        meaning = _with_choices(rules["help"], rules.get("choices", ()))
        options.append(Option(field.name, rules["kind"], meaning, field.default, parse))
    return options


def with_options(options: Iterable[Option]) -> Callable[[Command], Command]:
    """Turns a command's **keywords into these options.

    The command receives only those that were given, so files and defaults can fill in the rest.
    """
    by_name = {option.name: option for option in options}

    def parsed(name: str, value: Any) -> Any:
        parse = by_name[name].parse if name in by_name else None
        try:
            return parse(value) if parse else value
        except ValueError as error:
            raise ValueError(f"--{name.replace('_', '-')}: {error}") from None

    def decorate(command: Command) -> Command:
        parameters = list(inspect.signature(command).parameters.values())[:-1]
        for name, kind, meaning, default, parse in by_name.values():
            shown = False if default is None else str(default)
            option = typer.Option(help=meaning, show_default=shown, rich_help_panel="Settings")
            annotation = Annotated[(str if parse else kind) | None, option]  # type: ignore[valid-type]
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))

        @wraps(command)
        def run(**values: Any) -> None:
            command(**{k: parsed(k, value) for k, value in values.items() if value is not None})

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate
