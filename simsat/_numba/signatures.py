"""Kernels with the types of their arguments as plain data, so that any process can compile them."""

import gc
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from numba import types

if TYPE_CHECKING:
    from simsat._numba.dispatcher import Kernel

_ARRAY = re.compile(r"(readonly )?(\w+)\[(\d)([CFA])\]")


@dataclass(frozen=True)
class Signature:
    """`kernel` is "module:name". `arguments` is as `as_data` gives them, in JSON's types."""

    kernel: str
    arguments: list[Any]

    @cached_property
    def _dispatcher(self) -> "Kernel":
        dispatcher: Kernel = resolve_name(self.kernel)
        return dispatcher

    @cached_property
    def _types(self) -> tuple[Any, ...]:
        return tuple(map(as_type, self.arguments))

    @property
    def size(self) -> int:
        """That of the kernel's bytecode, as a measure of the time to compile it."""
        return len(self._dispatcher.py_func.__code__.co_code)

    def is_missing(self) -> bool:
        """Whether it has yet to be compiled. One that fits the code no longer is not missed."""
        with suppress(AttributeError, ImportError, TypeError):
            return not self._dispatcher.is_compiled(self._types)
        return False

    def run(self) -> None:
        """Compile it into the cache. A fault is left for the kernel's first real call to show."""
        with suppress(Exception):
            self._dispatcher.compile(self._types)
        gc.collect(0)
        gc.freeze()  # the rest lives as long as this worker

    def __reduce__(self) -> tuple[Any, ...]:
        return Signature, (self.kernel, self.arguments)


def as_data(kind: Any) -> Any:
    """A numba type: as "float64" or "float64[2C]", a list for a tuple, a dict for a named one."""
    if isinstance(kind, types.BaseNamedTuple):
        owner = kind.instance_class
        return {f"{owner.__module__}:{owner.__qualname__}": [as_data(each) for each in kind]}
    if isinstance(kind, types.BaseTuple):
        return [as_data(each) for each in kind]
    if isinstance(kind, types.Array):
        return f"{'' if kind.mutable else 'readonly '}{kind.dtype}[{kind.ndim}{kind.layout}]"
    return str(kind)


def as_type(data: Any) -> Any:
    """The reverse of `as_data`."""
    if isinstance(data, dict):
        ((name, fields),) = data.items()
        owner = resolve_name(name)
        return types.BaseTuple.from_types(owner(*map(as_type, fields)), owner)
    if isinstance(data, list):
        return types.BaseTuple.from_types([as_type(each) for each in data])
    if array := _ARRAY.fullmatch(data):
        return types.Array(as_type(array[2]), int(array[3]), array[4], readonly=bool(array[1]))
    return types.boolean if data == "bool" else getattr(types, data)
