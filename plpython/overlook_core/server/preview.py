"""True against noisy counts, for a curator who can read the rows anyway. Nothing is stored or spent."""

from itertools import chain, product

import numpy as np

from overlook_core.analysis import counting
from overlook_core.analysis.arguments import Arguments
from overlook_core.analysis.buckets import Buckets
from overlook_core.analysis.release import Release
from overlook_core.policy.layout import Layout
from overlook_core.postgres.source import Source
from overlook_core.server.releases import for_analysis
from overlook_core.trusted.preview import Trial


def preview(source: Source, layout: Layout, arguments: Arguments) -> list[counting.Row]:
    trial = Trial(source, layout, rescan=arguments["rescan"] is not False)
    noisy, true = for_analysis(layout, trial.noisy_nodes), Release(layout, trial.true_nodes, lambda *_: None)
    prefixes = {"x_": arguments["x_column"]} | (
        {"y_": arguments["y_column"]} if arguments["y_column"] else {}
    )
    axes, counts, margins = counting.bucket_counts(noisy, arguments, prefixes)
    _, true_counts, _ = counting.bucket_counts(true, arguments, prefixes)
    places = product(*(_bucket_columns(prefix, axis) for prefix, axis in zip(prefixes, axes, strict=True)))
    numbers = np.stack([true_counts, counts, counts - margins, counts + margins], -1).reshape(-1, 4).tolist()
    return [
        dict(chain(*place, zip(("true_count", "count", "ci_low", "ci_high"), row, strict=True)))
        for place, row in zip(places, numbers, strict=True)
    ]


def _bucket_columns(prefix: str, buckets: Buckets) -> list[list[tuple[str, object]]]:
    names = [prefix + name for name in ("bucket", "label", "low", "high")]
    return [
        list(zip(names, (number, each.label, each.low, each.high), strict=True))
        for number, each in enumerate(buckets.bounds(), start=1)
    ]
