"""Real arguments for the classes that backtrader constructs. Its metaclass takes ``*args, **kwargs``."""

import inspect
from collections.abc import Mapping
from typing import Any


class InitSignature:
    """As a class's ``__signature__``, shows ``help`` and notebooks the arguments of its ``__init__``."""

    def __get__(self, instance: object, owner: Any) -> inspect.Signature:
        _, *parameters = inspect.signature(owner.__init__).parameters.values()
        return inspect.Signature(parameters)


def keep_params(instance: Any, init: Any, arguments: Mapping[str, Any]) -> None:
    """Add to ``instance.p`` the params that a subclass passes up. backtrader fills that in before ``init`` runs."""
    for name, default in init.__kwdefaults__.items():
        if name in instance.p._getkeys() and arguments[name] != default:
            setattr(instance.p, name, arguments[name])
