"""The arithmetic of `derive`. An expression is parsed into steps for a stack, and never run as code."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Literal, NamedTuple, NoReturn

if TYPE_CHECKING:
    from chasm_stream.feeds.events import Floats

MOST_DERIVED = 256
_LONGEST, _DEEPEST = 10_000, 50

# Operations go by NumPy's names.
_SUMS = {"+": "add", "-": "subtract", "−": "subtract"}
_PRODUCTS = {"*": "multiply", "×": "multiply", "/": "divide", "÷": "divide"}
_OF_ONE = {"abs": "absolute", "log": "log", "sqrt": "sqrt"}
_OF_SEVERAL = {"min": "minimum", "max": "maximum"}

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|(?P<quoted>`(?:[^`]|``)+`)|(?P<sign>\S)"
)


class Step(NamedTuple):
    """Pushes a number or a channel, or replaces the top of the stack by the result of an operation."""

    does: Literal["number", "channel", "operation"]
    what: float | int | str


class _Token(NamedTuple):
    sort: str
    text: str
    place: int


class _Parser:
    """Recursive descent, with the usual precedence."""

    def __init__(self, text: str) -> None:
        self._text = text
        tokens = [_Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._tokens = [_Token("end", "", len(text)), *reversed(tokens)]

    def whole(self) -> Iterator[Step]:
        yield from self._sum(0)
        if self._tokens[-1].sort != "end":
            self._refuse(self._tokens[-1], "expected + - * or /; quote an odd name in backticks")

    def _sum(self, depth: int) -> Iterator[Step]:
        return self._chain(_SUMS, lambda: self._chain(_PRODUCTS, lambda: self._factor(depth)))

    def _chain(self, signs: dict[str, str], operand: Callable[[], Iterator[Step]]) -> Iterator[Step]:
        yield from operand()
        while self._tokens[-1].text in signs:
            operation = signs[self._tokens.pop().text]
            yield from operand()
            yield Step("operation", operation)

    def _factor(self, depth: int) -> Iterator[Step]:
        token = self._tokens.pop()
        if depth > _DEEPEST:
            self._refuse(token, f"more than {_DEEPEST} levels are nested")
        if token.text in _SUMS:
            yield from self._factor(depth + 1)
            if token.text != "+":
                yield Step("operation", "negative")
        elif token.text == "(":
            yield from self._sum(depth + 1)
            self._expect(")")
        elif token.sort == "number":
            if math.isinf(float(token.text)):
                self._refuse(token, "the number is too large")
            yield Step("number", float(token.text))
        elif token.sort == "quoted":
            yield Step("channel", token.text[1:-1].replace("``", "`"))
        elif token.sort != "name":
            self._refuse(token, "expected a channel, a number or (")
        elif self._takes("("):
            yield from self._call(token, depth + 1)
        else:
            yield Step("channel", token.text)

    def _call(self, function: _Token, depth: int) -> Iterator[Step]:
        if function.text not in _OF_ONE | _OF_SEVERAL:
            self._refuse(function, f"the functions are {', '.join(_OF_ONE | _OF_SEVERAL)}")
        yield from self._sum(depth)
        if function.text in _OF_ONE:
            yield Step("operation", _OF_ONE[function.text])
        elif self._tokens[-1].text != ",":
            self._refuse(self._tokens[-1], f"{function.text} takes two or more values, so expected ,")
        while function.text in _OF_SEVERAL and self._takes(","):
            yield from self._sum(depth)
            yield Step("operation", _OF_SEVERAL[function.text])
        self._expect(")")

    def _takes(self, sign: str) -> bool:
        return self._tokens[-1].text == sign and bool(self._tokens.pop())

    def _expect(self, sign: str) -> None:
        if not self._takes(sign):
            self._refuse(self._tokens[-1], f"expected {sign}")

    def _refuse(self, token: _Token, cause: str) -> NoReturn:
        place = f"character {token.place + 1} ({token.text!r:.40})" if token.text else "the end"
        raise ValueError(f"at {place} of {self._text!r:.200}: {cause}")


@lru_cache(maxsize=4 * MOST_DERIVED)
def parse(text: str) -> tuple[Step, ...]:
    """Raises ValueError, with the place of the error."""
    if len(text) > _LONGEST:
        raise ValueError(f"an expression may have up to {_LONGEST:,} characters")
    return tuple(_Parser(text).whole())


def inputs_of(text: str) -> list[str]:
    return list(dict.fromkeys(str(step.what) for step in parse(text) if step.does == "channel"))


def in_order(derive: Mapping[str, str]) -> list[str]:
    """The derived channels, each after those that it needs. Raises ValueError.

    The order in which they are written doesn't count, since tools such as Helm sort a mapping's keys.
    """
    if len(derive) > MOST_DERIVED:
        raise ValueError(f"up to {MOST_DERIVED} channels can be derived")
    needs = {}
    for name, text in derive.items():
        try:
            inputs = inputs_of(text)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        if not inputs:
            raise ValueError(f"{name}: {text!r:.200} names no channel")
        needs[name] = [each for each in inputs if each in derive and each != name]
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise ValueError(f"{' and '.join(error.args[1][1:])} are derived from each other") from None


class Derivation:
    """The derived channels that can be computed from these. Their columns follow the given ones.

    One that has the name of a given channel replaces it, everywhere but in its own expression.
    """

    def __init__(self, derive: Mapping[str, str], channels: Sequence[str]) -> None:
        self.columns = {name: column for column, name in enumerate(channels)}
        self.names: tuple[str, ...] = ()
        self.programs: tuple[tuple[Step, ...], ...] = ()
        for name in in_order(derive):
            if all(each in self.columns for each in inputs_of(derive[name])):
                self.programs += (tuple(map(self._placed, parse(derive[name]))),)
                self.columns[name] = len(channels) + len(self.names)
                self.names += (name,)

    def extend(self, values: "Floats") -> "Floats":
        return extend(values, self.programs)

    def _placed(self, step: Step) -> Step:
        return step._replace(what=self.columns[str(step.what)]) if step.does == "channel" else step


def extend(values: "Floats", programs: Sequence[Sequence[Step]]) -> "Floats":
    """The rows with the derived columns appended. Whatever is not finite is missing, at every step."""
    import numpy as np  # It would slow every --help.

    if not programs:
        return values
    rows, width = values.shape
    whole = np.empty((rows, width + len(programs)))
    whole[:, :width] = values
    with np.errstate(all="ignore"):
        for column, program in enumerate(programs, width):
            stack: list[Floats] = []
            for does, what in program:
                if does == "operation":
                    operation = getattr(np, str(what))
                    result = operation(*[stack.pop() for _ in range(operation.nin)][::-1])
                else:
                    result = whole[:, int(what)] if does == "channel" else what
                stack.append(np.where(np.isinf(result), np.nan, result))
            whole[:, column] = stack.pop()
    return whole
