"""From a policy and its columns' types to a layout."""

import math
from collections.abc import Mapping
from fractions import Fraction

from overlook_core import limits
from overlook_core.policy import types
from overlook_core.policy.accounting import rho_for
from overlook_core.policy.fields import invalid, too_many, written
from overlook_core.policy.layout import Column, Layout, Measure, Synopsis
from overlook_core.policy.parse import Policy
from overlook_core.policy.planning import list_synopses, share_out, with_periods
from overlook_core.policy.quantizers import Categories, Quantizer, Steps
from overlook_core.policy.round_edges import default_edges
from overlook_core.policy.shape import choose_tree, even_tree, period_tree
from overlook_core.policy.specs import Spec, build_quantizer, value_of
from overlook_core.policy.tree import flat_tree

_SYNOPSES_STORED_APART = 16  # with `together`, more than these are stored as one table of records


def build_layout(
    policy: Policy,
    type_names: Mapping[str, str],
    scales: Mapping[str, int | None] = {},
    discovery: Fraction = Fraction(0),
) -> Layout:
    """Columns keep the order of `type_names`. `scales` has the s of each numeric(p, s).

    `discovery` is the part of the budget that is gone. Every synopsis gives up that part of its share.
    """
    synopses = list_synopses(policy, [name for name in type_names if name in policy.columns])
    rho = None
    if policy.delta and policy.epsilon <= limits.GAUSSIAN_EPSILON:
        rho = rho_for(policy.epsilon, policy.delta, bool(discovery))
    columns = _columns(policy, type_names, scales, gaussian=rho is not None)
    shared = share_out(policy, synopses, columns, Fraction(policy.epsilon), gaussian=rho is not None)
    layout = Layout(
        policy.epsilon,
        dict(type_names),
        columns,
        tuple(each._replace(epsilon=each.epsilon * (1 - discovery)) for each in shared),
        policy.privacy_unit,
        policy.storage,
        delta=policy.delta,
        rho=rho,
        measures={
            name: _measure(name, policy.measures[name], type_names[name], scales.get(name))
            for name in filter(policy.measures.__contains__, type_names)
        },
        records=bool(policy.growth)
        or ((policy.together or 0) > 1 and len(synopses) > _SYNOPSES_STORED_APART),
        growth=policy.growth,
        discovery=discovery * Fraction(policy.epsilon),
    )
    if policy.growth:
        layout = layout._replace(synopses=with_periods(policy, layout.synopses, policy.growth.column))
    layout = layout._replace(measures={name: _coarsened(layout, name) for name in layout.measures})
    for synopsis in layout.synopses:
        _check_size(layout, synopsis)
    return layout


def _columns(
    policy: Policy, type_names: Mapping[str, str], scales: Mapping[str, int | None], gaussian: bool
) -> dict[str, Column]:
    columns, listed = {}, 0
    for name in filter(policy.columns.__contains__, type_names):
        spec = policy.columns[name]
        quantizer = build_quantizer(spec, type_names[name], f"columns.{name}", scales.get(name))
        listed += 0 if isinstance(quantizer, Steps) else quantizer.cells
        if listed > limits.POLICY_LISTED_CELLS:
            raise too_many(
                "columns", "listed and calendar cells", limits.POLICY_LISTED_CELLS, "Use fewer cells."
            )
        step = str(spec["step"]) if "step" in spec else None
        if is_period := policy.growth and name == policy.growth.column:
            _check_periods(quantizer, step, f"columns.{name}")
        if isinstance(quantizer, Categories):
            tree = flat_tree(quantizer.cells)
        elif "branching" in spec:
            tree = even_tree(quantizer.cells, int(spec["branching"]))
        elif is_period:
            tree = period_tree(quantizer.cells, gaussian)
        else:
            tree = choose_tree(default_edges(quantizer, step), gaussian, combined=(policy.together or 0) > 1)
        timezone = spec.get("timezone", "UTC") if type_names[name] == "timestamptz" else None
        columns[name] = Column(name, quantizer, tree, step, timezone)
    return columns


def _check_periods(quantizer: Quantizer, step: str | None, field: str) -> None:
    if not isinstance(quantizer.type, types.Timestamp):
        problem = f"has the type {quantizer.type.name}, so its cells cannot be the periods of growth"
        raise invalid(field, problem, "Grow by a date, timestamp or timestamptz column.")
    if step is None:
        hint = 'Give "min", a "max" well in the future, and a "step" such as "1 day".'
        raise invalid(field, "needs steps to be the periods of growth", hint)
    if quantizer.clamp:
        raise invalid(
            f"{field}.clamp", "cannot be used for growth", "Remove it: the last period would never end."
        )
    if quantizer.cells > limits.PERIODS:
        raise too_many(field, "periods", limits.PERIODS, 'Use a larger step, or an earlier "max".')


def _measure(name: str, spec: Spec, type_name: str, scale: int | None) -> Measure:
    """In the type's own unit, or else in the smallest power of ten that the limit allows."""
    field = f"measures.{name}"
    if type_name not in types.NUMBER_TYPES:
        hint = "Only numbers have sums and means. Publish a view that casts it."
        raise invalid(field, f"has the type {type_name}", hint)
    kind = types.column_type(type_name, scale=scale)
    low, high = (value_of(spec[key], kind, f"{field}.{key}") for key in ("min", "max"))
    if low > high:
        raise invalid(
            f"{field}.min", f"({written(spec['min'])}) is above max ({written(spec['max'])})", "Swap them."
        )
    width = Fraction(high - low) or Fraction(1)
    finest = Fraction(10) ** (len(str(width.numerator)) - len(str(width.denominator)) - 11)
    unit = Fraction(kind.unit or finest)
    while kind.unit and (low % unit or high % unit):  # a bound between two of the type's values
        unit /= 10
    while width > unit * limits.MEASURE_UNITS:
        unit *= 10
    return Measure(name, kind, low, high, types.exact(unit))


def _coarsened(layout: Layout, name: str) -> Measure:
    """Under very much noise a larger unit loses nothing, and keeps the noise's scale within its limit."""
    measure = layout.measures[name]
    largest = max(_largest_scale(layout, each) for each in layout.synopses if each.measure == name)
    most_units = measure.units * limits.NOISE_SCALE / (1.02 * largest)
    while measure.units > max(most_units, 1):
        measure = measure._replace(unit=types.exact(Fraction(measure.unit) * 10))
    return measure


def _largest_scale(layout: Layout, synopsis: Synopsis) -> float:
    portion = math.prod((min(tree.portions) for tree in layout.trees(synopsis)), start=Fraction(1))
    return layout.noise(synopsis).scale(portion)


def _check_size(layout: Layout, synopsis: Synopsis) -> None:
    field = f"the synopsis of ({', '.join(synopsis.columns) or synopsis.distinct or synopsis.measure or ''})"
    most_cells = limits.DISTINCT_CELLS if synopsis.distinct else limits.SYNOPSIS_CELLS
    cells = layout.cells(synopsis if synopsis.distinct else synopsis._replace(columns=synopsis.grouping))
    if cells * (3 if synopsis.measure else 1) > most_cells:
        raise too_many(field, "cells", most_cells, "Use larger steps, or fewer columns together.")
    if math.prod(tree.sizes[-1] + 1 for tree in layout.trees(synopsis)) > limits.TOP_NODES:
        raise too_many(
            field, "top-level nodes", limits.TOP_NODES, "Use fewer values, or a smaller branching."
        )
    if _largest_scale(layout, synopsis) > limits.NOISE_SCALE:
        hint = "Give it more epsilon, or lower privacy_unit.max_rows."
        raise invalid(field, f"would have a noise scale above the limit of {limits.NOISE_SCALE:,}", hint)
