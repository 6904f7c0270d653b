"""The [[exchange]] tables: terms that plugins define."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import about
from ..physics.exchange import Exchange
from ..registry import Registry
from . import schema
from .conditions import Conditions, groups
from .parameters import checked, resolve_parameters, uniform, with_defaults
from .reader import Measure
from .resolved import TermSpec
from .values import Property


@dataclass(frozen=True)
class ExchangeSpec(TermSpec):
    kind: type[Exchange]
    parameters: Mapping[str, Any]  # each a Property, a tuple of floats or a string


def resolve_exchange(table: schema.Exchange, conditions: Conditions, registry: Registry) -> ExchangeSpec:
    def cell_property(raw: Any, key: str, _: Any, measure: Measure) -> Property:
        return conditions.reader.property(checked(raw, key, "property"), key, measure)

    key = conditions.claim_name(table.name, "exchange")
    with about(f"{key}.kind"):
        kind = registry.find("exchange", table.kind)
    given = {name: (raw, f"{key}.{name}") for name, raw in (table.model_extra or {}).items()}
    parameters = resolve_parameters(kind, with_defaults(kind, given, key), conditions.reader, cell_property)
    with about(key, "."):
        kind.validate(uniform(parameters))
    return ExchangeSpec(key, table.name, groups(table.on), None, kind, parameters)
