"""Reads the lists of cells and classes that a rewritten query sends.

A text has lists, with a semicolon between two. A list has entries, with a comma after each, and an entry has
numbers, with spaces between them. A column's text has a list for each class, whose entries are runs of cells:
start and end. A text of groups has a list for each, whose entries are boxes: a class of each column, and then
perhaps a value, or a value with the least and the greatest in the box's cells. An argument of one column
has two texts: its classes, and one list of boxes with no class, which has their values.
"""

import warnings

import numpy as np

from overlook_core.analysis import requests, values
from overlook_core.analysis.boxes import Terms
from overlook_core.analysis.classes import Classes
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.values import Values
from overlook_core.arrays import Floats, Ints
from overlook_core.policy.layout import Column

_SPACES = bytes.maketrans(b",;", b"  ")
_NOT_MARKS = bytes(set(range(256)) - set(b",;"))
_EXACT_VALUES = 50_000  # more are read as floats, which takes a tenth of the memory


def count(text: bytes) -> int:
    return text.count(b";") + 1 if text else 0


def classes(column: Column, text: bytes) -> Classes:
    spans, owners = _entries(text, 2)
    order = np.argsort(spans[:, 0])
    starts, ends = (_whole(each, column.size + 1) for each in spans[order].T)
    is_apart = (starts < ends).all() and (ends[:-1] <= starts[1:]).all()
    if not is_apart or not np.bincount(owners, minlength=count(text)).all():
        raise requests.malformed()
    return Classes.of(column.name, Ranges(starts, ends), owners[order], count(text))


def boxes(text: bytes, axes: list[Classes], numbers: int) -> tuple[Terms, Values | None]:
    """`numbers` is how many values each has."""
    width = len(axes) + numbers
    entries, groups = _entries(text, width)
    terms = Terms(axes, groups, [_whole(entries[:, place], axis.size) for place, axis in enumerate(axes)])
    if not numbers:
        return terms, None
    own, *ends = (each.copy() for each in entries[:, len(axes) :].T)
    if len(groups) > _EXACT_VALUES:
        return terms, values.of_floats(own, *ends)
    return terms, values.of_texts(
        text.translate(_SPACES).decode("latin-1").split()[len(axes) :: width], *ends
    )


def _entries(text: bytes, width: int) -> tuple[Floats, Ints]:
    """A row for each entry, and the place of each one's list."""
    ends_a_list = np.frombuffer(text.translate(None, _NOT_MARKS), np.uint8) == ord(";")
    owners = np.cumsum(ends_a_list)[~ends_a_list]
    if not width or not len(owners):
        return np.empty((len(owners), width)), owners
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older numpy only warns of what is no number
            return np.fromstring(text.translate(_SPACES), sep=" ").reshape(len(owners), width), owners
    except (ValueError, DeprecationWarning):
        raise requests.malformed() from None


def _whole(numbers: Floats, end: int) -> Ints:
    if not ((numbers >= 0) & (numbers < end)).all():
        raise requests.malformed()
    return numbers.astype(np.int64)
