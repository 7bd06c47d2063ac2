"""Noisy counts of people by coarse key, of the keys that many people share. Nothing else leaves this file.

Each round draws one row of each person, so a person adds 1 to one key of each question. In a growing release
a unit is only some of a person's rows, and may instead move that 1 from one key to another.

The keys that reach the floor in both of two neighbouring tables get plain Gaussian or Laplace noise. Any
other key is at the floor in one table and under it in the other. Its chance to pass is paid out of delta.
"""

import json
import math
import os
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from overlook_core import limits
from overlook_core.policy import types
from overlook_core.policy.accounting import THRESHOLDS_DELTA, Noise
from overlook_core.policy.layout import Layout
from overlook_core.policy.periods import edge, period_column
from overlook_core.policy.quantizers import Quantizer
from overlook_core.policy.questions import Precision, Question, Tally
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source
from overlook_core.trusted import native, scan
from overlook_core.trusted.noise import NoiseSource
from overlook_core.trusted.synopsis import sampler

_MOST_CHANCE = 1e-12  # that a key at the floor passes, whatever delta allows
_LEAST_FLOOR = 2
_TEXT_BYTES = 200  # longer text has no key
_FEW_VALUES = 50_000


class Discovery:
    """`frame` has the release's budget, unit and periods, and the types of the columns to be asked about."""

    def __init__(self, source: Source, frame: Layout, closed: int) -> None:
        self._frame, self._closed, self._rows = frame, closed, source.rows()
        if frame.growth:
            self._rows = scan.in_periods(frame, self._rows, range(closed))
        self.spent = Fraction(0)  # as a share of the whole budget

    def _noise(self, questions: int, share: Fraction) -> Noise:
        frame = self._frame
        moved = questions * (2 if frame.growth and frame.privacy_unit else 1)
        if frame.rho is None:
            return Noise.laplace(moved, Fraction(frame.epsilon) * share)
        return Noise.zcdp(moved, frame.rho * share)

    def precision(self, questions: int, share: Fraction) -> Precision:
        """P(noise >= k) is at most exp(-k^2 / (2 sigma^2)), or exp(-k / scale)."""
        assert self._frame.delta
        noise = self._noise(questions, share)
        # A unit can take one key of each question up to the floor, and another down from it.
        chance = min(
            _MOST_CHANCE, float(Fraction(self._frame.delta) * THRESHOLDS_DELTA * share) / questions / 2
        )
        surprise = 0.01 - math.log(chance)  # the extra covers floats, and what the samplers approximate
        scale = max(noise.scale(Fraction(1)), 1 / limits.NOISE_RATE)
        reach = math.ceil(scale * (math.sqrt(2 * surprise) if noise.gaussian else surprise))
        floor = _LEAST_FLOOR + reach // 32  # the higher, the fewer keys need noise
        return Precision(scale if noise.gaussian else scale * math.sqrt(2), floor, floor + reach)

    def count(self, questions: Sequence[Question], share: Fraction) -> list[Tally]:
        if not 0 < share < 1 - self.spent:
            raise ValueError("discovery would spend the whole budget")
        self.spent += share
        noise, precision = self._noise(len(questions), share), self.precision(len(questions), share)
        (found,) = spi.run(self._query(questions, precision.floor))
        tallies = []
        for place in range(len(questions)):
            counts = json.loads(found[f"q{place}"] or "[]")
            noises = sampler(noise, Fraction(1))(NoiseSource(os.urandom(32)), np.arange(len(counts) + 1))
            noisy = ((key, people + int(each)) for (key, people), each in zip(counts, noises, strict=False))
            passed = [each for each in noisy if each[1] >= precision.threshold]
            tallies.append(dict(sorted(passed, key=lambda each: repr(each[0]))))  # not in the rows' order
        return tallies

    def settle(self, layout: Layout, closed: int) -> None:
        """The release must pay for all this, protect the same unit, and close each period that was read."""

        def terms(each: Layout) -> object:
            person = each.privacy_unit and each.privacy_unit.column
            return each.epsilon, each.delta, each.rho, person, each.growth

        frame = self._frame
        if terms(layout) != terms(frame) or layout.discovery < self.spent * Fraction(frame.epsilon):
            raise ValueError("the release does not pay for its discovery")
        if frame.growth:
            first = period_column(frame).quantizer.cell_of(edge(layout, 0))
            if first + closed < self._closed or any(
                edge(layout, each) != edge(frame, first + each) for each in range(closed + 1)
            ):
                raise ValueError("discovery read other periods than the release closes")

    def _query(self, questions: Sequence[Question], floor: int) -> str:
        frame, rows = self._frame, self._rows
        needed = {each.column for each in questions}
        if frame.privacy_unit:
            needed.add(frame.privacy_unit.column)
        if frame.growth:
            needed.add(frame.growth.column)
        names = [name for name in frame.types if name in needed]
        table = f"{scan.union([scan.selection(frame, each, names) for each in rows.relations])} AS source"
        if frame.growth:  # a view or a foreign server may have given the filter another time
            periods = period_column(frame)
            period = native.cell_sql(periods.quantizer, scan.alias(frame, periods.name))
            fenced = f"(SELECT * FROM {table} OFFSET 0) AS fenced"
            table = f"(SELECT * FROM {fenced} WHERE {period} < {self._closed}) AS source"
        drawn, fence = f"SELECT *, 1::int8 AS unit_rows FROM {table}", "NOT MATERIALIZED"
        if frame.privacy_unit:
            person = scan.alias(frame, frame.privacy_unit.column)
            drawn = f"""SELECT * FROM (
                SELECT *, row_number() OVER (PARTITION BY {person} ORDER BY gen_random_uuid()) AS rank,
                       count(*) OVER (PARTITION BY {scan.unit_sql(frame)}) AS unit_rows
                FROM {table} WHERE {scan.has_person(person)}) AS ranked WHERE rank = 1"""
        if frame.privacy_unit or frame.growth or rows.read_once or rows.sharded:
            fence = "MATERIALIZED"
        tallies = [
            f"""(SELECT json_agg(json_build_array(key, n))::text
                 FROM ({self._counts(each)}) AS counts WHERE n >= {floor}) AS q{place}"""
            for place, each in enumerate(questions)
        ]
        return f"WITH drawn AS {fence} ({drawn}) SELECT {', '.join(tallies)}"

    def _counts(self, question: Question) -> str:
        """Equal values have one key however they are spelled, and no value raises an error."""
        name, key = question
        value = "unit_rows" if name is None else scan.alias(self._frame, name)
        if key == "text":
            if name is None or self._frame.types[name] not in ("text", "character"):
                raise ValueError("not text")
            return f"""SELECT {native.exact_value(value, "text")} AS key, count(*) AS n FROM drawn
                       WHERE coalesce(octet_length({value}), 0) <= {_TEXT_BYTES} GROUP BY 1"""
        if name is not None and self._frame.types[name] in types.TEXT_TYPES:
            raise ValueError("text has no cells here")
        if isinstance(key, Quantizer):
            number = f"nullif({native.cell_sql(key, value)}, {key.cells})"
        else:
            number = (
                f"nullif(least(coalesce(min_scale({value}::numeric), -1), {limits.FOUND_PLACES + 1}), -1)"
            )
        weighted = f"SELECT {value}, 1 AS n FROM drawn"
        if self._rows.distinct_values.get(name or "", math.inf) <= _FEW_VALUES:  # only quicker
            weighted = f"SELECT {value}, count(*) AS n FROM drawn GROUP BY 1"
        return f"SELECT {number} AS key, sum(n)::int8 AS n FROM ({weighted}) AS weighted GROUP BY 1"
