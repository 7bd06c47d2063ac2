"""Discovery over columns in memory, with seeded noise, so that many tables can be tried in a moment."""

from bisect import bisect_right
from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

import numpy as np

from overlook_core.choosing.catalog import Column
from overlook_core.choosing.plan import Planner, wanted_for
from overlook_core.choosing.request import Needs, Request
from overlook_core.choosing.survey import MOST_SHARE, survey
from overlook_core.policy.bind import build_layout
from overlook_core.policy.parse import parse_document
from overlook_core.trusted.discovery import Discovery

NOW = 1_800_000_000 * 10**6
FAMILIES = {"smallint": "integer", "bigint": "integer"} | dict.fromkeys(
    ["real", "double precision"], "number"
)


class Simulated(Discovery):
    def __init__(self, frame, values, random):
        super().__init__(SimpleNamespace(rows=lambda: None), frame, 0)
        self._values, self._random = {name: Counter(each) for name, each in values.items()}, random

    def count(self, questions, share):
        self.spent += share
        deviation, floor, threshold = self.precision(len(questions), share)
        noisy = [
            {
                key: round(self._random.normal(n, deviation))
                for key, n in self._true(*each).items()
                if n >= floor
            }
            for each in questions
        ]
        return [{key: n for key, n in tally.items() if n >= threshold} for tally in noisy]

    def _true(self, name, key):
        starts, counts = [float(each) for each in getattr(key, "starts", ())], Counter()
        for value, people in self._values[name].items():
            if value is None or key == "text":
                found = value
            elif key == "places":
                found = min(max(-Decimal(repr(value)).normalize().as_tuple().exponent, 0), 4)
            elif starts:
                found = max(bisect_right(starts, value) - 1, 0)
            else:
                found = None if (cell := key.cell_of(value)) == key.cells else cell
            counts[found] += people
        return counts


def choose(table, seed=0, epsilon=1, checks=None):
    """`table` has each column's type and values. Gives the first proposal and its layout."""
    types = {name: type_name for name, (type_name, _) in table.items()}
    columns = [
        Column(name, each, FAMILIES.get(each, each), None, [], (checks or {}).get(name, []), [], False, True)
        for name, each in types.items()
    ]
    policy = {"epsilon": Decimal(epsilon), "delta": Decimal("1e-8"), "columns": "auto", "measures": "auto"}
    request = Request(policy, columns, NOW, Needs())

    def layout(document, share):
        parsed = parse_document(document)
        return build_layout(parsed, {name: types[name] for name in parsed.column_names()}, {}, share)

    frame, values = layout(request.rehearsal(), MOST_SHARE), {name: each for name, (_, each) in table.items()}
    discovery = Simulated(
        frame, values | {None: [1] * len(next(iter(values.values())))}, np.random.default_rng(seed)
    )
    findings = survey(discovery, wanted_for(request, frame))
    assert discovery.spent <= MOST_SHARE
    proposal = next(Planner(request, frame, findings, float(1 - discovery.spent), 0).proposals())
    return proposal, layout(proposal.policy, discovery.spent)
