"""`derive`: its arithmetic against NumPy's, and what it refuses."""

import random

import numpy as np
import pytest

from chasm_stream.feeds.expressions import Derivation, parse
from chasm_stream.feeds.settings import FeedSettings

NAMES = {
    "ask": "ask",
    "EURUSD.bid": "EURUSD.bid",
    "flow (m³/h)": "`flow (m³/h)`",
    "a`b": "`a``b`",
    "in": "in",
}
SUMS = {"+": np.add, "-": np.subtract, "−": np.subtract}
PRODUCTS = {"*": np.multiply, "×": np.multiply, "/": np.divide, "÷": np.divide}
FUNCTIONS = {"abs": np.abs, "log": np.log, "sqrt": np.sqrt}


def finite(values):
    return np.where(np.isfinite(values), values, np.nan)


def expression(rng, columns, depth):
    """Text with only the brackets that precedence needs, its value, and how tightly it binds."""

    def operand(tightness):
        text, value, own = expression(rng, columns, depth - 1)
        return (text if own >= tightness else f"({text})"), value

    choice = rng.randrange(7 if depth else 2)
    if choice == 0:
        name = rng.choice(list(NAMES))
        return NAMES[name], finite(columns[name]), 3
    if choice == 1:
        text = rng.choice(["0", "2", "0.5", ".25", "3.", "1e3", "2E-2"])
        return text, np.float64(text), 3
    if choice == 2:
        text, value = operand(3)
        return f"-{text}", -value, 3
    if choice == 3:
        name, (text, value) = rng.choice(list(FUNCTIONS)), operand(1)
        return f"{name}({text})", finite(FUNCTIONS[name](value)), 3
    if choice == 4:
        name, (texts, values) = (
            rng.choice(["min", "max"]),
            zip(*map(operand, [1] * rng.randint(2, 3)), strict=True),
        )
        return f"{name}({', '.join(texts)})", getattr(np, name)(np.broadcast_arrays(*values), axis=0), 3
    tightness, signs = (1, SUMS) if choice == 5 else (2, PRODUCTS)
    sign, space = rng.choice(list(signs)), rng.choice(["", " "])
    (left, first), (right, second) = operand(tightness), operand(tightness + 1)
    return space.join([left, sign, right]), finite(signs[sign](first, second)), tightness


def derived(derive, channels, rows):
    derivation = Derivation(FeedSettings(derive=derive).derive, channels)
    whole = derivation.extend(np.array(rows, float))
    return {name: whole[:, column] for name, column in derivation.columns.items()}


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_give_what_numpy_does(seed):
    rng = random.Random(seed)
    rows = np.random.default_rng(seed).choice(
        [0, 1, -1, 2.5, -7, 1e-200, 1e200, np.nan, np.inf], (50, len(NAMES))
    )
    columns = dict(zip(NAMES, rows.T, strict=True))
    for _ in range(300):
        with np.errstate(all="ignore"):
            text, value, _ = expression(rng, columns, 4)
            wanted = finite(finite(columns["ask"]) + value)
        found = derived({"y": f"ask + ({text})"}, list(NAMES), rows)["y"]
        np.testing.assert_array_equal(found, wanted, text)


def test_a_missing_input_or_a_division_by_zero_is_a_missing_reading():
    found = derived({"y": "min(a / b, 5)", "z": "1 / (1 / b)"}, ["a", "b"], [[1, 2], [1, 0], [np.nan, 2]])
    np.testing.assert_array_equal([found["y"], found["z"]], [[0.5, np.nan, np.nan], [2, np.nan, 2]])


def test_channels_are_derived_in_the_order_of_their_needs_and_may_replace_a_given_one():
    found = derived(
        {"a": "z / price", "price": "price * 2", "z": "price + 2", "b": "absent"}, ["price"], [[1]]
    )
    assert {name: column.item() for name, column in found.items()} == {"price": 2, "z": 4, "a": 2}


@pytest.mark.parametrize(
    ("derive", "cause"),
    [
        ("y=ask -", "y: at the end of 'ask -': expected a channel"),
        ("y=(ask - bid", "at the end .* expected \\)"),
        ("y=ask bid", r"character 5 \('bid'\).* backticks"),
        ("y=ask ** 2", r"character 6 \('\*'\)"),
        ("y=exp(ask)", "character 1 .* the functions are abs, log, sqrt, min, max"),
        ("y=min(ask)", "min takes two or more"),
        ("y=abs(ask, bid)", "character 8 .* expected \\)"),
        ("y=`ask", "character 1"),
        ("y=ask * 1e999", "too large"),
        ("y=__import__('os')", "the functions are"),
        ("y=" + "(" * 5000 + "ask", "nested"),
        ("y=2", "names no channel"),
        ("y=z; z=y", "derived from each other"),
        ("y=ask; y=bid", "twice"),
        ("ask - bid", "write each as in spread=ask - bid"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_expression_is_refused_with_its_place(derive, cause):
    with pytest.raises(ValueError, match=cause):
        FeedSettings(derive=derive)


def test_a_long_sum_needs_no_deep_stack():
    assert len(parse("+".join(["a"] * 4000))) == 7999
