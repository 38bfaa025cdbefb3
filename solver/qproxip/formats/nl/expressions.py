"""An NL file's expressions, multiplied out to polynomials of at most the second degree."""

import math
from dataclasses import dataclass, field
from typing import Any

import scipy.sparse as sp

from qproxip.errors import InvalidProblemError
from qproxip.formats.nl.cursor import Cursor, cut_short

_PLUS, _MINUS, _TIMES, _OVER, _POWER, _NEGATIVE, _SUM = 0, 1, 2, 3, 5, 16, 54
_TO_CONSTANT, _SQUARE = 76, 77
_OPERANDS = {_PLUS: 2, _MINUS: 2, _TIMES: 2, _OVER: 2, _POWER: 2, _TO_CONSTANT: 2}
_OPERANDS |= {_NEGATIVE: 1, _SQUARE: 1}
_FUNCTIONS = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh atan2 atan asinh asin acosh acos"
_NAMES = dict(enumerate(_FUNCTIONS.split(), 37))
_NAMES |= {4: "mod", 6: "less", 11: "min", 12: "max", 13: "floor", 14: "ceil", 15: "abs"}
_NAMES |= {35: "if", 64: "a piecewise-linear term", 78: "a variable exponent"}

Terms = list[tuple[int, float]]


class NonlinearError(Exception):
    """Its message names the term."""


@dataclass
class Polynomial:
    """Each of `products` is a factor times two linear forms, which are never changed."""

    constant: float = 0.0
    linear: Terms = field(default_factory=list)
    products: list[tuple[float, Terms, Terms]] = field(default_factory=list)

    def size(self) -> int:
        return len(self.linear) + len(self.products)

    def hessian(self, variables: int) -> Any:
        def stacked(forms: list[Terms]) -> Any:
            rows = [i for i, form in enumerate(forms) for _ in form]
            columns = [j for form in forms for j, _ in form]
            values = [value for form in forms for _, value in form]
            return sp.csr_matrix((values, (rows, columns)), (len(forms), variables), float)

        left = stacked([form for _, form, _ in self.products])
        right = stacked([form for _, _, form in self.products])
        half = left.T @ sp.diags([factor for factor, _, _ in self.products]) @ right
        return half + half.T


class Expander:
    """A short file can stand for a vast polynomial, so only `most_terms` may be written in all."""

    def __init__(self, variables: int, most_terms: int) -> None:
        self.defined: dict[int, Polynomial] = {}
        self._variables = variables
        self._terms_left = most_terms

    def spend(self, terms: int) -> None:
        self._terms_left -= terms
        if self._terms_left < 0:
            raise InvalidProblemError(
                "the expressions multiply out to too many terms; give each long sum a variable of "
                "its own"
            )

    def read(self, cursor: Cursor) -> Polynomial:
        """The nodes come in prefix order. Their nesting has no limit."""
        waiting: list[tuple[int, int, list[Polynomial]]] = []
        while True:
            letter = cursor.letter()
            if waiting:
                self.spend(1)
            if letter == "o":
                code = cursor.integer()
                if code != _SUM and code not in _OPERANDS:
                    raise NonlinearError(_NAMES.get(code, f"the operator o{code}"))
                waiting.append((code, cursor.integer() if code == _SUM else _OPERANDS[code], []))
            else:
                leaf = self._leaf(letter, cursor)
                if not waiting:
                    return leaf
                waiting[-1][2].append(leaf)
            while len(waiting[-1][2]) == waiting[-1][1]:
                code, _, operands = waiting.pop()
                result = self._apply(code, operands)
                if not waiting:
                    return result
                waiting[-1][2].append(result)

    def _leaf(self, letter: str, cursor: Cursor) -> Polynomial:
        if letter in ("n", "s", "l"):
            return Polynomial(cursor.number(letter))
        if letter == "v":
            return self.variable(cursor.integer())
        if not letter:
            raise cut_short()
        raise InvalidProblemError(f"{letter!r} does not begin a part of an expression")

    def variable(self, index: int, factor: float = 1.0) -> Polynomial:
        if 0 <= index < self._variables:
            return Polynomial(linear=[(index, factor)])
        if index not in self.defined:
            raise InvalidProblemError(f"there is no variable {index}")
        return self._scaled(self.defined[index], factor)

    def _apply(self, code: int, operands: list[Polynomial]) -> Polynomial:
        if code in (_PLUS, _SUM):
            return self.total(operands)
        if code == _NEGATIVE:
            return self._scaled(operands[0], -1.0)
        if code == _SQUARE:
            return self._product(operands[0], operands[0])
        left, right = operands
        if code == _MINUS:
            return self.total([left, self._scaled(right, -1.0)])
        if code == _TIMES:
            return self._product(left, right)
        if right.size():
            raise NonlinearError("a variable divisor" if code == _OVER else "a variable exponent")
        if code == _OVER:
            return self._scaled(left, 1 / right.constant if right.constant else math.nan)
        return self._power(left, right.constant)

    def total(self, operands: list[Polynomial]) -> Polynomial:
        """The largest takes in the others, so that a chain of sums is not quadratic."""
        result = max(operands, key=Polynomial.size, default=Polynomial())
        for operand in operands:
            if operand is not result:
                result.constant += operand.constant
                result.linear += operand.linear
                result.products += operand.products
        return result

    def _scaled(self, operand: Polynomial, factor: float) -> Polynomial:
        if factor == 0:
            return Polynomial()
        self.spend(operand.size())
        return Polynomial(
            factor * operand.constant,
            [(j, factor * value) for j, value in operand.linear],
            [(factor * own, left, right) for own, left, right in operand.products],
        )

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if not left.size():
            return self._scaled(right, left.constant)
        if not right.size():
            return self._scaled(left, right.constant)
        if left.products or right.products:
            raise NonlinearError("a product of more than two variables")
        crossed = self._scaled(Polynomial(linear=right.linear), left.constant)
        product = Polynomial(products=[(1.0, left.linear, right.linear)])
        return self.total([self._scaled(left, right.constant), crossed, product])

    def _power(self, base: Polynomial, exponent: float) -> Polynomial:
        if not base.size():
            try:
                return Polynomial(math.pow(base.constant, exponent))
            except (ValueError, OverflowError):
                return Polynomial(math.nan)
        if exponent not in (0, 1, 2):
            raise NonlinearError(f"the power {exponent:g}")
        if exponent == 2:
            return self._product(base, base)
        return base if exponent else Polynomial(1.0)
