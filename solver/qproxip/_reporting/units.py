"""Sizes and times as a person reads them."""

import math


def size_text(size: float) -> str:
    """Rounded up, so that a size that is named as enough is enough."""
    if size < 1e9:
        return f"{math.ceil(size / 1e6)} MB"
    return f"{math.ceil(size / 1e7) / 100:g} GB"


def seconds_text(seconds: float) -> str:
    if seconds < 0.01:
        return f"{1000 * seconds:.2f} ms"
    return f"{seconds:.2f} s"


def duration_text(seconds: float) -> str:
    """Also of minutes and hours, where `seconds_text` keeps one unit for a log's columns."""
    minutes, rest = divmod(round(seconds), 60)
    if not minutes:
        return seconds_text(seconds)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
