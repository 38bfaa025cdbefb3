"""The limits as flags, for `qproxip serve` and `qproxip learner`."""

from importlib.util import find_spec

from qproxip._extension.options import Option, options_of_model


def limit_options() -> list[Option]:
    """The base install lists those commands too, and has no Pydantic."""
    if find_spec("pydantic") is None:
        return []
    from qproxip_services.limits import Limits

    return [each._replace(default=each.default or None) for each in options_of_model(Limits)]
