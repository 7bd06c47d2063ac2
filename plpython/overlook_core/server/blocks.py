"""The building blocks that anyone may call. None reads a table or a stored key."""

from decimal import Decimal
from fractions import Fraction

import numpy as np

from overlook_core import limits
from overlook_core.analysis import ranges
from overlook_core.analysis.arguments import Arguments
from overlook_core.errors import InvalidArgument
from overlook_core.policy import types
from overlook_core.policy.quantizers import Quantizer
from overlook_core.policy.specs import build_quantizer, check_spec
from overlook_core.postgres import cache, source, spi
from overlook_core.server.replies import reply
from overlook_core.trusted.noise import NoiseSource, subkey

_MOST_PATH = 64


def quantize(value: str | None, type_oid: int, spec: str) -> str:
    def work(arguments: Arguments) -> str | None:
        quantizer = cache.get(("quantizer", type_oid, spec))
        if quantizer is None:
            type_name = source.published_type(source.type_name(type_oid), "value")
            quantizer = build_quantizer(check_spec(arguments["spec"], "spec"), type_name, "spec")
            cache.put(
                ("quantizer", type_oid, spec),
                quantizer,
                200 * min(quantizer.cells, limits.CALENDAR_CELLS) + 16 * len(spec) + 4096,
            )
        cell = quantizer.cells if value is None else cell_of_text(quantizer, value)
        return quantizer.type.text(quantizer.lower(cell)) if cell < quantizer.cells else None

    return reply(work, f'{{"spec": {spec or "null"}}}', caller_reads_rows=True)


def cell_of_text(quantizer: Quantizer, text: str) -> int:
    """The cell of any value of the quantizer's type, as PostgreSQL prints it."""
    kind = quantizer.type
    if kind.name not in types.TEXT_TYPES and (
        text in ("NaN", "Infinity", "-Infinity", "infinity", "-infinity")
    ):
        return quantizer.cells if text == "NaN" else quantizer.outside(below=text.startswith("-"))
    if isinstance(kind, types.Number):
        return quantizer.cell_of(Fraction(Decimal(text)))
    return quantizer.cell_of(kind.parse(text))


def badic_decomposition(low: int, high: int, branching: int) -> list[tuple[int, int]]:
    if not 0 <= low <= high:
        spi.fail(InvalidArgument(f"[{low}, {high}) is not a range of cells", "Give 0 <= low <= high."))
    if not 2 <= branching <= limits.BRANCHING:
        spi.fail(
            InvalidArgument(
                f"branching cannot be {branching}", f"Give a number from 2 to {limits.BRANCHING:,}."
            )
        )
    return ranges.badic_decomposition(low, high, branching)


def laplace_noise(key: bytes, node: list[int], scale: Decimal) -> int:
    """A release's own noise is that of the node [synopsis number, node number]."""
    if len(key) != 32:
        spi.fail(InvalidArgument("key must be 32 bytes long", "For example: sha256('an example')."))
    if not 1 <= len(node) <= _MOST_PATH or not all(isinstance(number, int) for number in node):
        hint = f"Give a flat array of 1 to {_MOST_PATH} numbers with no NULL, such as ARRAY[0, 17]."
        spi.fail(InvalidArgument("node is not a list of numbers", hint))
    if not scale.is_finite() or not 0 < scale <= limits.NOISE_SCALE:
        spi.fail(
            InvalidArgument("scale is out of range", f"Give a number above 0, up to {limits.NOISE_SCALE:,}.")
        )
    return int(NoiseSource(subkey(key, node[:-1])).laplace(np.array(node[-1:]), Fraction(scale))[0])
