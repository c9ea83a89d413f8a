"""Work that numba's compiler repeats or never uses, left out while a kernel compiles.

numba is itself again afterwards, so that a user's own functions compile as they always do.
"""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from llvmlite import binding
from numba.core import codegen, postproc, transforms, types
from numba.core.compiler_lock import global_compiler_lock

_WRAPPER = "_ZN7cpython"  # how the name of the function that Python calls begins

_CALL_TYPE = types.BaseFunction.get_call_type
_POST_PROCESS = postproc.PostProcessor.run
_CALL_TYPES: dict[Any, Any] = {}


@contextmanager
def economies(context: Any) -> Iterator[None]:
    """`context` is numba's target context. No other thread can compile meanwhile."""
    generator = context.codegen()
    with global_compiler_lock, ExitStack() as undo:
        if generator._library_class is not _Library:
            for owner, name, substitute in (
                (generator, "_library_class", _Library),
                (generator, "set_env", partial(_set_environment, generator)),
                (types.BaseFunction, "get_call_type", _call_type),
                (postproc.PostProcessor, "run", _post_process),
            ):
                undo.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, substitute)
            # The compiler makes millions of objects, and collecting them took a tenth of its time.
            if gc.isenabled():
                gc.disable()
                undo.callback(gc.enable)
        yield


class _Library(codegen.JITCodeLibrary):
    """Only code that Python calls becomes machine code.

    The rest, such as numba's own `np.empty` or `max`, is linked into its callers.
    """

    _wrapper: str | None = None
    _is_part = False

    def add_ir_module(self, module: Any) -> None:
        """The wrapper only unpacks arguments, but is often the longest function."""
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                self._wrapper = function.name
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.__class__ = _Definitions
        try:
            super()._optimize_functions(module)
        finally:
            module.__class__ = binding.ModuleRef

    def _optimize_final_module(self) -> None:
        self._is_part = self._wrapper is None
        if not self._is_part:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_part:
            self._finalized = True
        else:
            super()._finalize_final_module()

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        """Nothing links to a stored kernel, so the name of its entry stands in for its bitcode."""
        entry = binding.parse_assembly(f'define void @"{self._wrapper}"() {{ ret void }}')
        return self.name, "object", (self._get_compiled_object(), entry.as_bitcode())


class _Definitions(binding.ModuleRef):
    """A module that lists only the functions worth optimising one by one."""

    @property
    def functions(self) -> list[Any]:
        every = super().functions
        return [f for f in every if not (f.is_declaration or f.name.startswith(_WRAPPER))]


def _set_environment(generator: Any, name: str, environment: Any) -> None:
    """Code that is only linked to others has no address to hold one."""
    if generator._engine.get_global_value_address(name):
        type(generator).set_env(generator, name, environment)


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries dozens of rules for each `+`, in each round of typing and again for its code."""
    if keywords:
        return _CALL_TYPE(function, context, arguments, keywords)
    key = function, tuple(arguments)
    if (case := _CALL_TYPES.get(key)) is not None:
        function._impl_keys[case.args] = function.typing_key  # as the search would note it
        return case
    case = _CALL_TYPE(function, context, arguments, keywords)
    # Otherwise its code was compiled for this call, with the caller's options.
    if function.get_impl_key(case) is function.typing_key:
        _CALL_TYPES[key] = case
    return case


def _post_process(processor: Any, emit_dels: bool = False, **options: Any) -> None:
    """After most passes numba finds every variable's lifetime, which only the last pass reads."""
    code = processor.func_ir
    if emit_dels or code.is_generator:
        _POST_PROCESS(processor, emit_dels, **options)
    else:
        code.blocks = transforms.canonicalize_cfg(code.blocks)
        code.variable_lifetime = postproc.VariableLifetime(code.blocks)  # worked out on demand
        code.generator_info = None
