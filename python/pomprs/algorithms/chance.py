"""Where chance enters a model, other than by its process and its measurement."""

from __future__ import annotations

from pomprs.model.engine import Engine


def random_jumps(engine: Engine) -> list[str]:
    """Those of "rinit", "pulse 1", "pulse 2", ... that draw, or that return a distribution."""
    return [
        where
        for where, component in engine.blueprint.components.items()
        if (where == "rinit" or where.startswith("pulse"))
        and (component.draws or set(component.families.values()) - {"Point"})
    ]
