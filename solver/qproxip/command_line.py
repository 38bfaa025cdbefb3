"""What every command is built with, in this package and in those that add commands."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Annotated, Any

import typer

Command = Callable[..., None]


def options_from(record: Any) -> Callable[[Command], Command]:
    """Turns a command's **keywords into one option for each scalar field of a dataclass.

    The command receives only those that were given, so files and defaults can fill in the rest.
    """

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        added = []
        for field in fields(record):
            kind, meaning = field.metadata["kind"], field.metadata["help"]
            if kind is tuple:
                continue
            if "choices" in field.metadata:
                meaning += f" One of {', '.join(field.metadata['choices'])}."
            shown = False if field.default is None else str(field.default)
            option = typer.Option(help=meaning, show_default=shown, rich_help_panel="Settings")
            added.append(
                inspect.Parameter(
                    field.name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None,
                    annotation=Annotated[kind | None, option],
                )
            )

        @wraps(command)
        def run(**values: Any) -> None:
            command(**{name: value for name, value in values.items() if value is not None})

        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
        return run

    return decorate
