"""No text makes a reader's time grow faster than its length.

A reader that is quadratic needs minutes on these texts, and a linear one about a second. So the
limit tells the two apart on any machine, and is no measure of speed.
"""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qproxip import InvalidProblemError
from qproxip.formats import format_of, scan_text
from qproxip_training.evaluation.measurement import isolated
from tests.nl_files import SHOP
from tests.processes import ROOT

pytestmark = pytest.mark.unsanitized
REPEATED_BYTES, MOST_SECONDS = 300_000, 30
TEXTS = {
    ".lp": "Minimize\n cost: 2 x + 3 y + [ 2 x ^ 2 + x * y ] / 2\nSubject To\n a: x + y >= 4\n"
    " -1 <= x - y <= 1\nBounds\n 0 <= x <= 5\n y free\nGeneral\nEnd\n",
    ".mps": (ROOT / "examples" / "blend.mps").read_text(),
    ".nl": SHOP,
}
PIECES = [
    *" \t\n\r+-*^<>=:[]()/\\$.;'1ex\u00e9",
    *("st", "end", "bounds", "gen", "inf", "free", "<=", " x", "\n x", "\n* ", "RHS", "ROWS"),
    *("o16\n", "o0\nv0\n", "S0 0 ", "#", "x0\n"),
]


def outcome(text, extension):
    with suppress(InvalidProblemError):
        format_of(text)
    with suppress(InvalidProblemError):
        scan_text(text, extension, relax_integers=True)()
    return True


@pytest.mark.parametrize("extension", TEXTS)
@settings(max_examples=settings().max_examples // 2)
@given(st.data(), st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join))
def test_anything_may_be_repeated_anywhere(extension, data, piece):
    text = TEXTS[extension]
    at = data.draw(st.integers(0, len(text)))
    swollen = (text[:at] + piece * (REPEATED_BYTES // len(piece)) + text[at:]).encode()
    assert isolated(lambda: outcome(swollen, extension), MOST_SECONDS) is True
