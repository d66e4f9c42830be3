"""From the text of a table to its numbers and column titles."""

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = "#%!/"
_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_AXIS = re.compile(r"\b(t|f|time|freq\w*)(\b|_)", re.IGNORECASE)
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?((\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)(\{mark}\d*)?(e[+-]?\d+)?|[a-z]+)",
        re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}


class Cells(NamedTuple):
    """The numeric columns. A title is "" where the table gives none."""

    values: Float[np.ndarray, "rows columns"]
    titles: list[str]


def parse(text: str) -> Cells:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip(' \t;,|"')]
    sample = [line for _, line in lines[-200:]]
    separator = max(_SEPARATORS, key=lambda s: _regularity(sample, s))
    shapes = Counter(_numeric(_split(line, separator)) for line in sample)
    shapes.pop((), None)
    if not shapes:
        raise ValueError("it holds no rows of numbers.")
    numeric = max(shapes, key=lambda shape: (len(shape) > 1, shapes[shape], len(shape)))
    is_data = [_opens_with_number(line, separator, numeric) for _, line in lines]
    first, last = is_data.index(True), len(lines) - is_data[::-1].index(True)
    above = [line for _, line in lines[:first]]
    body = [
        (number, _fields(number, _split(line, separator), numeric))
        for number, line in lines[first:last]
        if line.lstrip()[0] not in _COMMENT and line not in above[-2:]
    ]
    for number, line in lines[last:]:
        if _split(line, separator)[0][:1] in tuple("0123456789+-."):
            raise ValueError(f"line {number} is cut off. Repair or remove it.")
    width = len(_split(lines[first][1], separator))
    return Cells(_numbers(body), _titles(above, separator, numeric, width))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [field.strip('"') for field in line.split()]
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [field.strip() for field in fields]


def _numeric(fields: list[str]) -> tuple[int, ...]:
    return tuple(i for i, field in enumerate(fields) if _NUMBER.fullmatch(field))


def _regularity(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines the separator splits into well-formed numbers, and how little is left over."""
    rows = [_split(line, separator) for line in lines]
    clean = [[any(p.fullmatch(f) for p in _WRITTEN_WITH.values()) for f in row] for row in rows]
    counts = [sum(good[i] for i in _numeric(row)) for row, good in zip(rows, clean, strict=True)]
    return sum(count > 1 for count in counts), -sum(good.count(False) for good in clean)


def _opens_with_number(line: str, separator: str, numeric: tuple[int, ...]) -> bool:
    fields = _split(line, separator)
    found = [i for i in numeric[:2] if i < len(fields) and _NUMBER.fullmatch(fields[i])]
    return found == list(numeric[:2])


def _fields(number: int, fields: list[str], numeric: tuple[int, ...]) -> list[str]:
    """The numeric fields of a row; an empty cell is NaN."""
    if len(fields) <= numeric[-1]:
        raise ValueError(
            f"line {number} has {len(fields)} of the {numeric[-1] + 1} columns, so it is cut off "
            "or damaged. Repair or remove it."
        )
    if _numeric(fields[numeric[-1] + 1 :]):
        raise ValueError(
            f"line {number} has more columns than the other rows. Repair or remove it."
        )
    for i in numeric:
        if fields[i] and not _NUMBER.fullmatch(fields[i]):
            raise ValueError(f"line {number} has {fields[i][:40]!r} where a number belongs.")
    return [fields[i] or "nan" for i in numeric]


def _numbers(body: list[tuple[int, list[str]]]) -> Float[np.ndarray, "rows columns"]:
    try:
        return np.array([[float(field) for field in row] for _, row in body])
    except ValueError:
        mark = _decimal_mark(body)
    table = str.maketrans({mark: ".", ",.".replace(mark, ""): None, "'": None, " ": None})
    return np.array([[float(field.translate(table)) for field in row] for _, row in body])


def _decimal_mark(body: list[tuple[int, list[str]]]) -> str:
    """The one mark under which every number makes sense."""
    possible = set(_WRITTEN_WITH)
    for number, row in body:
        for field in row:
            possible = {mark for mark in possible if _WRITTEN_WITH[mark].fullmatch(field)}
            if not possible:
                raise ValueError(
                    f"line {number} has {field!r}, which does not fit the decimal mark of the rest."
                )
    if len(possible) > 1 and any("," in field for _, row in body for field in row):
        raise ValueError(
            "its commas could be decimal marks or could group thousands. Save it with points."
        )
    return max(possible)


def _titles(above: list[str], separator: str, numeric: tuple[int, ...], width: int) -> list[str]:
    """The nearest row with a title for each column, joined to a row of units below it."""
    rows = []
    for line in reversed(above[-10:]):
        line = re.sub(r"(?i)(s[\[(]?\d),(\d)", r"\1\2", line.lstrip(_COMMENT + " "))
        ways = [_split(line, separator)]
        if separator == " ":
            ways += [re.split(r"\s{2,}", line.strip()), re.split(r"\s+(?![\[(])", line.strip())]
        fitting = [way for way in ways if numeric[-1] < len(way) and not any(way[width:])]
        if fitting and re.search(r"\w", line):
            rows.append([fitting[0][i] for i in numeric])
    if (
        len(rows) > 1
        and _numeric(rows[0])
        and _AXIS.search(rows[1][0])
        and not _AXIS.search(rows[0][0])
    ):
        raise ValueError(f"its first row of numbers, {rows[0]}, is damaged. Repair or remove it.")
    if len(rows) > 1 and _only_units(rows[0]):
        return [f"{name} ({unit})" for unit, name in zip(rows[0], rows[1], strict=True)]
    return rows[0] if rows else [""] * len(numeric)


def _only_units(row: list[str]) -> bool:
    return bool(re.fullmatch(r"(?i)[\[(]?([kmgt]?hz|[munpfµμ]?s)[\])]?", row[0]))
