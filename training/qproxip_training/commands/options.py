"""Options that several commands have."""

from typing import Annotated

import typer

Address = Annotated[
    str | None, typer.Option(help="A Ray cluster, such as head:6379. Unset, a local one starts.")
]
