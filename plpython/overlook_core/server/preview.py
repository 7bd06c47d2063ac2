"""True against noisy counts, for a curator who can read the rows anyway. Nothing is stored or spent."""

from overlook_core.analysis import counting
from overlook_core.analysis.arguments import Arguments
from overlook_core.analysis.release import Release
from overlook_core.policy.layout import Layout
from overlook_core.postgres.source import Source
from overlook_core.server.releases import for_analysis
from overlook_core.trusted.preview import Trial


def preview(source: Source, layout: Layout, arguments: Arguments) -> list[counting.Row]:
    trial = Trial(source, layout, rescan=arguments["rescan"] is not False)
    prefixes = counting.named_axes(arguments)
    noisy = counting.Grid(for_analysis(layout, trial.noisy_nodes), arguments, prefixes)
    # True counts need no correction by other synopses, which may have kept other rows of each person.
    true = counting.Grid(Release(layout._replace(mechanism=1), trial.true_nodes), arguments, prefixes)
    counts, margins = noisy.counts(), noisy.margins()
    return noisy.rows(
        {
            "true_count": true.counts(),
            "count": counts,
            "ci_low": counts - margins,
            "ci_high": counts + margins,
        }
    )
