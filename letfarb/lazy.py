"""A quicker cached property, for objects that are made anew each day."""

from functools import cache, cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    lazy = cached_property
else:

    class lazy(cached_property):
        """Until Python 3.12, `cached_property` takes a lock, which costs more than much of what it guards."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            value = self.func(instance)
            object.__setattr__(instance, self.attrname, value)  # the instance may be frozen
            return value


def is_known(instance: object, name: str) -> bool:
    """Whether a `lazy` property has been worked out."""
    return name in instance.__dict__


@cache
def _lazy_names(kind: type) -> frozenset[str]:
    return frozenset(name for name in dir(kind) if isinstance(getattr(kind, name), lazy))


def forget(instance: object) -> None:
    """Drop the values of an instance's `lazy` properties, so that they are worked out again."""
    known = vars(instance)
    kind = type(instance)
    for name in _lazy_names(kind).intersection(known):  # type: ignore[arg-type]
        del known[name]
