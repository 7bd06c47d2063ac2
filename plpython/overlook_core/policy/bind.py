"""From a policy and its columns' types to a layout."""

import math
from collections.abc import Mapping

from overlook_core import limits
from overlook_core.policy.fields import invalid, too_many
from overlook_core.policy.layout import Column, Layout, Synopsis
from overlook_core.policy.parse import Policy
from overlook_core.policy.quantizers import Categories, Steps
from overlook_core.policy.shape import choose_tree
from overlook_core.policy.specs import build_quantizer


def build_layout(
    policy: Policy, type_names: Mapping[str, str], scales: Mapping[str, int | None] = {}
) -> Layout:
    """Columns keep the order of `type_names`. `scales` has the s of each numeric(p, s)."""
    columns, listed = {}, 0
    for name in filter(policy.columns.__contains__, type_names):
        spec = policy.columns[name]
        quantizer = build_quantizer(spec, type_names[name], f"columns.{name}", scales.get(name))
        listed += 0 if isinstance(quantizer, Steps) else quantizer.cells
        if listed > limits.POLICY_LISTED_CELLS:
            raise too_many(
                "columns", "listed and calendar cells", limits.POLICY_LISTED_CELLS, "Use fewer cells."
            )
        flat = isinstance(quantizer, Categories)
        tree = choose_tree(quantizer.cells, quantizer.cells + 1 if flat else int(spec.get("branching", 0)))
        step = str(spec["step"]) if "step" in spec else None
        timezone = spec.get("timezone", "UTC") if type_names[name] == "timestamptz" else None
        columns[name] = Column(name, quantizer, tree, step, timezone)
    synopses = policy.synopses
    if not policy.lists_synopses:  # jsonb has shuffled the columns, so follow the source
        places: dict[tuple[str, ...], int] = {(name,): place for place, name in enumerate(columns)}
        synopses = tuple(sorted(synopses, key=lambda each: places.get(each.columns, len(places))))
    layout = Layout(policy.epsilon, dict(type_names), columns, synopses, policy.privacy_unit, policy.storage)
    for synopsis in layout.synopses:
        _check_size(layout, synopsis)
    return layout


def _check_size(layout: Layout, synopsis: Synopsis) -> None:
    trees = layout.trees(synopsis)
    field = f"the synopsis of ({', '.join(synopsis.columns) or synopsis.distinct or ''})"
    if layout.cells(synopsis) > limits.SYNOPSIS_CELLS:
        raise too_many(field, "cells", limits.SYNOPSIS_CELLS, "Use larger steps, or fewer columns together.")
    if math.prod(tree.sizes[-1] + 1 for tree in trees) > limits.TOP_NODES:
        raise too_many(
            field, "top-level nodes", limits.TOP_NODES, "Use fewer values, or a smaller branching."
        )
    if layout.base_scale(synopsis) / math.prod(min(tree.portions) for tree in trees) > limits.NOISE_SCALE:
        hint = "Give it more epsilon, or lower privacy_unit.max_rows."
        raise invalid(field, f"would have a noise scale above the limit of {limits.NOISE_SCALE:,}", hint)
