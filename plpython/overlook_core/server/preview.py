"""True against noisy counts, for a curator who can read the rows anyway. Nothing is stored or spent."""

import numpy as np

from overlook_core.analysis import counting, measures
from overlook_core.analysis.arguments import Arguments, confidence_of
from overlook_core.analysis.release import Release
from overlook_core.policy.layout import MEASURE, Layout
from overlook_core.postgres.source import Source
from overlook_core.server import binding, closing
from overlook_core.server.releases import for_analysis
from overlook_core.trusted.preview import Trial, remembered

_FOUND_BYTES = 2**21  # about what a large layout and its report take


def tried(source: Source, arguments: Arguments) -> binding.Bound:
    """The policy, with what discovery finds for any "auto" under a throwaway key."""
    bound = binding.bind(source, arguments["policy"])
    if not bound.request:
        return bound

    def discover() -> tuple[binding.Bound, int]:
        closed = closing.due(bound.layout, None, "UTC") if bound.layout.growth else 0
        return binding.discover(source, bound, closed), _FOUND_BYTES

    return remembered(source, arguments["policy"] + bound.text, arguments["rescan"] is not False, discover)


def _noisy_and_true(source: Source, layout: Layout, arguments: Arguments) -> tuple[Release, Release]:
    trial = Trial(source, layout, rescan=arguments["rescan"] is not False)
    closed = max(closing.due(layout, None, "UTC"), 1) if layout.growth else 0
    # True counts need no correction by other synopses, which may have kept other rows of each person.
    true = Release(layout._replace(mechanism=1), trial.true_nodes, closed=closed)
    return for_analysis(layout, trial.noisy_nodes, closed), true


def preview(source: Source, layout: Layout, arguments: Arguments) -> list[counting.Row]:
    prefixes = counting.named_axes(arguments)
    noisy, true = (
        counting.Grid(each, arguments, prefixes) for each in _noisy_and_true(source, layout, arguments)
    )
    counts, margins = noisy.counts(), noisy.margins()
    return noisy.rows(
        {
            "true_count": true.counts(),
            "count": counts,
            "ci_low": counts - margins,
            "ci_high": counts + margins,
        }
    )


def preview_measure(source: Source, layout: Layout, arguments: Arguments) -> list[counting.Row]:
    """The true values are the clamped ones, so that what is left between the two sides is the noise."""
    releases = _noisy_and_true(source, layout, arguments)
    measure = measures.find(releases[0], arguments["measure"])
    prefixes = {key: name for key, name in counting.named_axes(arguments).items() if name is not None}
    noisy, true = (counting.Grid(each, arguments, prefixes, measure.name) for each in releases)
    if not (rows := measures.bucket_rows(measure, noisy, confidence_of(arguments))):
        return []
    exact = measures.moments(measure, true.counts({MEASURE: measures.CELLS}), lambda first, _: 0 * first)
    truths = {
        "true_count": np.rint(exact.rows).astype(np.int64),
        "true_sum": exact.sum,
        "true_mean": np.where(exact.known, exact.mean, np.array(None)),
    }
    return [row | truth for row, truth in zip(rows, true.rows(truths), strict=True)]
