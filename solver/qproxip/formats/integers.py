"""What the readers say about integer variables."""

RELAX_HINT = "to solve the relaxation, pass relax_integers=True (--relax-integers)"


def relaxed_warning(count: int) -> list[str]:
    return [f"{count} integer variables were relaxed, and may take fractions"] if count else []
