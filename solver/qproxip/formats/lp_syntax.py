"""The patterns of the CPLEX LP format, and where its sections begin.

Every repetition is possessive, so no pattern backtracks, and each takes time in proportion to the
text that it passes.
"""

import re
from collections.abc import Container, Iterator

# A group that repeats possessively is atomic too. Otherwise Python before 3.11.5, such as
# Debian 12's, goes on from the wrong place after the group fails.
_NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?>[eE][+-]?+\d++)?+"
_LIMIT = rf"[+-]?+\s*+(?:{_NUMBER}|(?i:inf(?>inity)?+)(?![^\s<>=]))"
# Square brackets may follow the start of a name, as in Gurobi's x[1,2].
_NAME = r"[^\s\d.+\-*^<>=:\[\]/;](?>[^\s+\-*^<>=:\[\]]++|\[[^\s\[\]]*+\])*+"
_LABEL = r"\s*+(?>([^\s:<>=]++)[ \t]*+:(?!:))?+"
_RELATION = r"(<=?+|>=?+|=[<>=]?+)"
_TWO = r"2(?>\.0*+)?+(?![\d.])"
# Two signs may follow each other, as in `+ -y` and `- -2 y`.
_FACTOR = rf"\s*+([+-]?+)\s*+([+-]?+)\s*+({_NUMBER}|)\s*+"

NAMES = re.compile(rf"(?>{_NAME}(?: |$))*+")
LABEL = re.compile(_LABEL)
TERM = re.compile(rf"{_FACTOR}({_NAME}|)")
PRODUCT = re.compile(rf"{_FACTOR}({_NAME})\s*+(?:\^\s*+{_TWO}|\*\s*+({_NAME}))")
BRACKETS = re.compile(rf"\[(?<![^\s+\-:]\[)((?>[^\[\]]++|\[[^\s\[\]]*+\])*+)\]\s*+/\s*+{_TWO}")
CONSTRAINT = re.compile(
    rf"{_LABEL}\s*+(?:({_LIMIT})\s*+{_RELATION})?([^<>=:]*+){_RELATION}\s*+({_LIMIT})"
    r"[ \t]*+(?:$|(?=[^\s:<>=]++[ \t]*+:))",
    re.M,
)
BOUND = re.compile(
    rf"\s*+(?>({_LIMIT})\s*+{_RELATION}\s*+)?+({_NAME})"
    rf"(?>[ \t]++((?i:free))(?!\S)|[ \t]*+{_RELATION}\s*+({_LIMIT}))?+(?!\S)"
)
SENSE = re.compile(r"\s*+(min|max)(?>imi[sz]e|imum)?+(?![^\s:])(\s*+:)?", re.I)
LABELLED_ROW = re.compile(r"\s*+[^\s:<>=]++:")
LABELLED_LINE = re.compile(r"\n[ \t]*+[^\s:<>=]++:")
BLANK = re.compile(r"\s*+")

INTEGER, BINARY = "integer variables", "binary variables"
_HEADINGS = {
    "constraints": r"subject[ \t]+to|such[ \t]+that|s\.t\.?|st\.?"
    r"|lazy[ \t]+constraints|user[ \t]+cuts",
    "bounds": "bounds?",
    "end": "end",
    "general constraints": r"general[ \t]+constraints|gencons",
    INTEGER: "generals?|gen|integers?",
    BINARY: "binary|binaries|bin",
    "semi-continuous variables": "semi-continuous|semis?",
    "special ordered sets": "sos",
    "piecewise-linear objectives": "pwlobj",
}
# The first letters come first, which spares most lines the list of words.
_HEADING = re.compile(
    r"\n[ \t]*+(?=[slubegip])(?:{})(?!\S)(?![ \t]*+(?:[:<>=*^]|free\b))".format(
        "|".join(f"({words})" for words in _HEADINGS.values())
    ),
    re.I,
)
_SIGN = re.compile(r"[ \t]*+[+-]")
_LEFT_LIMIT = re.compile(rf"[ \t]*+{_LIMIT}\s*+{_RELATION}")
_ENDS_IN_LIMIT = re.compile(rf"[<>=]\s*+{_LIMIT}$")
# One search holds the GIL for no more text than this.
_SEARCHED_AT_ONCE = 1 << 20
_LONGEST_LIMIT = 200


def _heading_words(text: str, start: int) -> Iterator[re.Match[str]]:
    while start < len(text):
        end = text.find("\n", start + _SEARCHED_AT_ONCE)
        end = len(text) if end < 0 else end
        yield from _HEADING.finditer(text, start, end)
        start = end


def _kind_of(word: re.Match[str]) -> str:
    return list(_HEADINGS)[(word.lastindex or 1) - 1]


def _is_phrase(word: re.Match[str]) -> bool:
    return len(word[0].split()) > 1


def headings(text: str, start: int, variables: Container[str]) -> Iterator[tuple[str, int, int]]:
    """Each heading's kind, start and end. `variables` holds the names that have been read so far.

    A variable may be called `st`, `gen` or `end`, and a writer may wrap a line just before it. So a
    word is a heading only where the statement before it is whole, and no sum goes on after it.
    """
    words = list(_heading_words(text, start))
    # The objective runs up to the constraints, whose heading is the first phrase for them, if any.
    openers = [word for word in words if _kind_of(word) == "constraints"]
    opener = next((word for word in openers if word[0].split()[-1].lower() in ("to", "that")), None)
    section, tail = "objective", ""
    for word in words:
        kind = _kind_of(word)
        tail = (tail + text[start : word.start()].rstrip()[-_LONGEST_LIMIT:])[-_LONGEST_LIMIT:]
        start = word.end()
        goes_on = _SIGN.match(text, start) and not _LEFT_LIMIT.match(text, start)
        if _is_phrase(word):
            is_heading = True
        elif section == "objective":
            dangling = tail.endswith(tuple("+-*["))
            opens = kind == "constraints"
            is_heading = not (opener or dangling) and (opens or not (openers or goes_on))
        elif section == "constraints":
            is_whole = not tail or bool(_ENDS_IN_LIMIT.search(tail))
            # A row that is cut short must still end at End, to be reported as that.
            is_last = word is words[-1] and kind == "end"
            is_heading = kind != "constraints" and not goes_on and (is_whole or is_last)
        else:
            is_listed = section in (INTEGER, BINARY) and word[0].strip() in variables
            is_heading = word is words[-1] or not (is_listed or tail.endswith(tuple("<>=")))
        if is_heading:
            yield kind, word.start(), word.end()
            section, tail = kind, ""
        else:
            tail += word[0]
