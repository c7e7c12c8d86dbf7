"""Columns as the user names them: one name, or a weighted sum of several."""

import ast
import math
import re
from collections.abc import Collection

from bellroute.errors import InputError
from bellroute.tables.names import find_column, named, words
from bellroute.tables.text import listed, shown

# Weights and their columns. A term with no column is a constant. Only `end - start` has a
# negative weight.
Sum = tuple[tuple[float, str | None], ...]


def parse_sum(text: str | None, names: Collection[str], option: str) -> Sum:
    """Parse `0.5*(prompt/20 + output)` or `end - start`. A column of that name comes first."""
    if text is None:
        return ()
    if named(text, names) or not re.search(r"[-+*/(]", text):
        return ((1.0, find_column(text, names, option)),)
    # Names may hold spaces and operators, so each becomes a placeholder that Python can parse.
    columns: dict[str, str] = {}

    def placeholder(found: re.Match[str]) -> str:
        columns[name := f"_{len(columns)}"] = found[0]
        return name

    def terms(node: ast.expr) -> Sum:
        match node:
            case ast.Constant(int() | float() as number):
                return ((float(number), None),)
            case ast.Name(name):
                return ((1.0, find_column(columns.get(name, name), names, option)),)
            case ast.BinOp(left, ast.Add(), right):
                return terms(left) + terms(right)
            case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
                a, b, divides = terms(left), terms(right), isinstance(operator, ast.Div)
                a, b = (b, a) if any(name for _, name in b) and not divides else (a, b)
                if not any(name for _, name in b):
                    factor = sum(weight for weight, _ in b)
                    return tuple((w / factor if divides else w * factor, name) for w, name in a)
        raise ValueError

    spellings = (
        rf"{re.escape(name)}|\$?" + r"[\s_.(\[]*".join(words(name)) + r"[)\]]" * (name[-1] in ")]")
        for name in sorted(names, key=len, reverse=True)
        if re.search(r"[^\W\d_]", name)
    )
    source = re.sub(
        rf"""(?i)(?<![\w.])["'`]?(?:{"|".join(spellings)})["'`]?(?!\w)""", placeholder, text
    )
    try:
        match ast.parse(source.strip().replace("#", "?"), mode="eval").body:
            case ast.BinOp(ast.Name() as end, ast.Sub(), ast.Name() as start):
                return (*terms(end), (-1.0, terms(start)[0][1]))
            case node:
                found = terms(node)
        if any(name for _, name in found) and all(math.isfinite(weight) for weight, _ in found):
            return found
    except InputError:
        raise
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"--{option.replace('_', '-')} cannot use {shown(text)}. Write a sum with weights of at "
        "least 0, such as '0.05*prompt + output', or subtract one column from one other. The "
        f"columns are {listed(names)}",
        option,
    )


def difference(terms: Sum) -> tuple[str, str] | None:
    """The two columns of `end - start`, if that is what this is."""
    match terms:
        case ((1.0, str(end)), (-1.0, str(start))):
            return end, start
    return None
