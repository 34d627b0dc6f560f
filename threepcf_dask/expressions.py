"""Arithmetic on columns. The text is parsed to a tree of known operations, and is never run as code."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError
from .limits import MAX_EXPRESSION_DEPTH
from .process import ignoring_warnings, syntax_of

# A column in backticks, or one called like a word of Python, as SDSS's `class` is. Strings match so as to be passed by.
_NOT_PYTHON = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\b(?:class|lambda|global|pass|from|del|as|def)\b""")

Node = tuple[Any, ...]
"""("constant", value), ("field", slot), or an operation's name followed by its operands."""


class Field(NamedTuple):
    """One value a row: a column, or one component of a vector column."""

    column: int
    component: int | None = None


def _bits(value: Any) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind == "f" and not np.all((array == np.rint(array)) & (np.abs(array) <= 2**53)):
        raise InputError(
            "& and | need conditions in brackets, as in (Z > 0.4) & (Z < 0.6), or whole numbers that are never missing"
        )
    return array if array.dtype.kind == "b" else array.astype(np.int64)


def truth(value: Any) -> np.ndarray:
    """A condition's value as booleans. Flags of 0 and 1 count, and a missing flag is false."""
    array = np.asarray(value)
    if array.dtype.kind != "b" and not np.all((array == 0) | (array == 1) | (array != array)):
        raise InputError("this gives numbers where true or false is needed. Compare them, as in FLAG != 0")
    return array == 1


def _real(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*(np.asarray(operand, dtype=np.float64) for operand in operands))


def _is_rounded(value: Any) -> bool:
    array = np.asarray(value)
    return array.dtype.kind == "f" and bool(np.any(np.abs(array[np.isfinite(array)]) > 2**53))


def _exact(function: Callable[..., Any]) -> Callable[..., Any]:
    """Integers stay integers, since an identifier can be too long for a float."""

    def apply(left: Any, right: Any) -> Any:
        if isinstance(right, int) and (abs(right) > 2**53 or function is np.mod) and _is_rounded(left):
            raise InputError("whole numbers this long are not exact in this column. Compare them as text, in quotes")
        if isinstance(left, np.ndarray) and left.dtype.kind in "biu" and left.itemsize < 8:
            left = left.astype(np.int64)
        return function(left, right)

    return apply


_COMPARISONS: dict[str, Callable[..., Any]] = {
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
    "Eq": _exact(np.equal),
    "NotEq": _exact(np.not_equal),
}
_FUNCTIONS = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "radians", "isfinite", "isnan"), 1),
    **{"minimum": 2, "maximum": 2, "where": 3},
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_COMPARISONS,
    **{name: _real(getattr(np, name)) for name in _FUNCTIONS},
    "where": lambda condition, yes, no: np.where(truth(condition), yes, no),
    "Add": _real(np.add),
    "Sub": _real(np.subtract),
    "Mult": _real(np.multiply),
    "Div": _real(np.divide),
    "Pow": _real(np.power),
    "Mod": _exact(np.mod),
    "FloorDiv": _real(np.floor_divide),
    "USub": _real(np.negative),
    "UAdd": _real(np.positive),
    "BitAnd": lambda left, right: _bits(left) & _bits(right),
    "BitOr": lambda left, right: _bits(left) | _bits(right),
    "And": lambda *operands: reduce(np.logical_and, map(truth, operands)),
    "Or": lambda *operands: reduce(np.logical_or, map(truth, operands)),
    "Not": lambda operand: ~truth(operand),
    "Invert": lambda operand: ~truth(operand),
}
# The operands whose unit an operation's result has.
_KEEP_THE_UNIT = {
    **dict.fromkeys(("Add", "Sub", "USub", "UAdd", "Mod", "abs", "minimum", "maximum"), slice(1, None)),
    "where": slice(2, None),
}


@dataclass(frozen=True)
class Expression:
    """`tree` refers to `fields` by slot, so it holds no column names. Fields in `words` are compared with text."""

    text: str
    tree: Node
    fields: tuple[Field, ...]
    words: frozenset[Field] = frozenset()

    @property
    def column(self) -> Field | None:
        """The field, if this is no more than one."""
        return self.fields[0] if self.tree[0] == "field" else None

    @property
    def terms(self) -> list[Field]:
        """The fields that enter at their own scale, as in a sum. The result has their unit."""
        return [self.fields[slot] for slot in _terms(self.tree)]

    def uses(self, operation: str) -> bool:
        return _uses(self.tree, operation)

    def evaluate(self, values: Sequence[np.ndarray], rows: int) -> np.ndarray:
        """One value a row, from the values of `fields`."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(_value(self.tree, values), rows)


Finder = Callable[[str], Field | Expression]
"""Gives what a name stands for."""


def _uses(node: Node, operation: str) -> bool:
    return node[0] == operation or any(isinstance(operand, tuple) and _uses(operand, operation) for operand in node)


def _terms(node: Node) -> list[int]:
    if node[0] == "field":
        return [node[1]]
    return [slot for operand in node[_KEEP_THE_UNIT.get(node[0], slice(0))] for slot in _terms(operand)]


def _value(node: Node, values: Sequence[np.ndarray]) -> Any:
    """Not a closure: one that called itself would keep each page's columns until the garbage collector ran."""
    if node[0] in ("constant", "field"):
        return node[1] if node[0] == "constant" else values[node[1]]
    return _OPERATIONS[node[0]](*(_value(operand, values) for operand in node[1:]))


def single(field: Field, text: str) -> Expression:
    return Expression(text, ("field", 0), (field,))


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


class _Translator:
    def __init__(self, find: Finder, quoted: list[str]) -> None:
        self.find, self.quoted = find, quoted
        self.fields: dict[Field, bool] = {}

    def field(self, node: ast.AST, *, words: bool = False) -> Node:
        suffix = ""
        if isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant):
            suffix, node = f"[{node.slice.value!r}]", node.value
        if not isinstance(node, ast.Name):
            raise InputError("text can only be compared with a column" if words else "only a column takes [0]")
        name = re.sub(r"^_quoted_(\d+)_$", lambda match: self.quoted[int(match[1])], node.id)
        found = self.find(name + suffix)
        found = single(found, name) if isinstance(found, Field) else found
        if words and found.column is None:
            raise InputError("text can only be compared with a column")
        for field in found.fields:
            is_text = words or field in found.words
            if self.fields.setdefault(field, is_text) != is_text:
                raise InputError(f"{name} is used both as text and as a number")
        return self.renumbered(found.tree, found.fields)

    def renumbered(self, node: Node, fields: tuple[Field, ...]) -> Node:
        """Another expression's tree, with the slots of this one."""
        if node[0] in ("constant", "field"):
            return node if node[0] == "constant" else ("field", list(self.fields).index(fields[node[1]]))
        return (node[0], *(self.renumbered(operand, fields) for operand in node[1:]))

    def comparison(self, left: ast.expr, operator: ast.cmpop, right: ast.expr, depth: int) -> Node:
        name = type(operator).__name__
        if name in ("In", "NotIn") and isinstance(right, ast.Tuple | ast.List) and right.elts:
            among = ("Or", *(self.comparison(left, ast.Eq(), item, depth) for item in right.elts))
            return among if name == "In" else ("Not", among)
        if name not in _COMPARISONS:
            raise InputError("compare with <, <=, >, >=, ==, != or in (1, 2)")
        if _is_text(left) == _is_text(right):
            return (name, self.node(left, depth), self.node(right, depth))
        sides = [
            ("constant", ast.literal_eval(side)) if _is_text(side) else self.field(side, words=True)
            for side in (left, right)
        ]
        return (name, *sides)

    def node(self, node: ast.AST, depth: int = 0) -> Node:
        depth += 1
        if depth > MAX_EXPRESSION_DEPTH:
            raise InputError(f"operations are nested deeper than the limit of {MAX_EXPRESSION_DEPTH}")
        match node:
            case ast.Constant(value=int() | float() as number):
                return ("constant", number if abs(number) < 2**63 else float(str(number)))
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
                return ("constant", -self.node(node.operand)[1])
            case ast.Name() | ast.Subscript():
                return self.field(node)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("write a power with **, not ^")
            case ast.BinOp(left, operator, right) if type(operator).__name__ in _OPERATIONS:
                return (type(operator).__name__, self.node(left, depth), self.node(right, depth))
            case ast.UnaryOp(unary, operand):
                return (type(unary).__name__, self.node(operand, depth))
            case ast.BoolOp(logical, operands):
                return (type(logical).__name__, *(self.node(operand, depth) for operand in operands))
            case ast.Compare(left, operators, others):
                sides = [left, *others]
                _check_brackets(sides)
                return ("And", *(self.comparison(sides[i], op, sides[i + 1], depth) for i, op in enumerate(operators)))
            case ast.Call(ast.Name(name), arguments, []) if _FUNCTIONS.get(name) == len(arguments):
                return (name, *(self.node(argument, depth) for argument in arguments))
        raise InputError(
            f"{ast.unparse(node)!r:.80} is not allowed. Use columns, numbers, + - * / ** % //, comparisons, & | ~ "
            f"and the functions {', '.join(_FUNCTIONS)}. Put an odd column name in `backticks`"
        )


def _check_brackets(sides: list[ast.expr]) -> None:
    """& binds before <, so `A > 1 & B < 2` is valid, and is not what its author meant."""
    for position, side in enumerate(sides):
        joined = isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
        if joined and (position > 0 or any(isinstance(part, ast.Compare) for part in ast.walk(side))):
            raise InputError("put each comparison in brackets, as in (Z > 0.4) & (Z < 0.6)")


def parse(text: str, find: Finder) -> Expression:
    """Translate `text`."""
    quoted: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match[0][0] in "'\"":
            return match[0]
        quoted.append(match[0].strip("`"))
        return f" _quoted_{len(quoted) - 1}_ "

    translator = _Translator(find, quoted)
    try:
        with ignoring_warnings():
            syntax = syntax_of(_NOT_PYTHON.sub(hide, text).replace("\n", " "))
        tree = translator.node(syntax)
    except InputError:
        raise
    except (SyntaxError, ValueError, IndexError, RecursionError, MemoryError) as error:
        raise InputError(
            f"cannot read this as arithmetic ({getattr(error, 'msg', 'too intricate')}). "
            "Write it like (Z > 0.4) & (CLASS == 'GALAXY'), with an odd column name in `backticks`"
        ) from None
    words = frozenset(field for field, is_text in translator.fields.items() if is_text)
    return Expression(text, tree, tuple(translator.fields), words)
