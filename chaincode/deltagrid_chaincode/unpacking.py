"""How a released named tuple gains a field, without breaking the code that unpacks it."""

from collections import namedtuple
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

__all__ = ["unpacks_through"]

_Record = TypeVar("_Record", bound=type)


def unpacks_through(last_field: str) -> Callable[[_Record], _Record]:
    """Decorates a NamedTuple, so that the tuple ends at this field, as `os.stat_result` does.

    The fields after it need defaults. They are read by name, and left out of comparisons.
    """

    def grow(declared: Any) -> Any:
        count, defaults = declared._fields.index(last_field) + 1, declared._field_defaults
        kept, later = declared._fields[:count], {n: defaults[n] for n in declared._fields[count:]}
        kept_defaults = [defaults[name] for name in kept if name in defaults]
        head: Any = namedtuple(declared.__name__, kept, defaults=kept_defaults)  # type: ignore[misc]
        size, unset = len(declared._fields), tuple(later.values())

        @wraps(declared.__new__)
        def new(cls: Any, /, *values: Any, **named: Any) -> Any:
            is_whole = len(values) == size and not named  # the quick way, for hot loops
            whole = values if is_whole else declared.__new__(declared, *values, **named)
            record = tuple.__new__(cls, whole[:count])
            if whole[count:] != unset:
                vars(record).update(zip(later, whole[count:], strict=True))
            return record

        body = {name: value for name, value in vars(declared).items() if name not in vars(head)}
        body |= later | {"__new__": new, "_later": tuple(later), "__doc__": declared.__doc__}
        body["__annotations__"] = {name: declared.__annotations__[name] for name in kept}
        return type(declared.__name__, (_Grown, head), body | {"__module__": declared.__module__})

    return grow


class _Grown:
    """The methods of a named tuple that must also know of the later fields."""

    def _replace(self: Any, /, **changes: Any) -> Any:
        if unknown := changes.keys() - {*self._fields, *self._later}:
            raise ValueError(f"Got unexpected field names: {sorted(unknown)}")
        return type(self)(**self._asdict() | vars(self) | changes)

    def __repr__(self: Any) -> str:
        fields = self._asdict() | vars(self)
        return f"{type(self).__name__}({', '.join(f'{n}={v!r}' for n, v in fields.items())})"
