"""The noisy nodes of a stored release, as far as its periods are closed now. Runs as overlook_owner."""

from functools import cache as once
from functools import partial

from overlook_core.arrays import NodeCounts
from overlook_core.policy.layout import Layout
from overlook_core.trusted import snapshots
from overlook_core.trusted.keys import read_keys
from overlook_core.trusted.synopsis import noisy_nodes


class OpenRelease:
    def __init__(self, release_id: str, name: str, layout: Layout) -> None:
        self._release = release = read_keys(release_id, name, layout)
        self.version, self.closed = release.version, release.batches[-1].end if release.batches else 0
        self._snapshots: dict[int, NodeCounts] = {}  # by synopsis, as setting up AES takes a tenth of a query

    def nodes(self, number: int) -> NodeCounts:
        """Of one synopsis, for one query."""
        release = self._release
        if release.layout.storage == "virtual":
            from overlook_core.trusted.virtual import rescan

            return noisy_nodes(release.layout, release.key, number, once(lambda: [rescan(release, number)]))
        if number not in self._snapshots:
            if len(self._snapshots) * len(release.batches) > 4096:  # each may hold a cipher for each batch
                self._snapshots.clear()
            parts = partial(snapshots.read, release, number)
            self._snapshots[number] = noisy_nodes(release.layout, release.noise_keys, number, parts)
        return self._snapshots[number]
