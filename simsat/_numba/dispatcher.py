"""numba's dispatcher, less the work that simsat's kernels do not need.

For each function, numba makes two wrappers and machine code, though a kernel that another one calls
is only ever linked into its caller. It also compiles a function anew for each constant argument.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, registry, typed_passes, typing
from numba.core.types.misc import unliteral

from simsat._numba.economies import economies
from simsat._numba.kernel_cache import KernelCache


class Kernel(registry.CPUDispatcher):
    """Calls from Python are compiled and cached. Calls from kernels become part of the caller."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._cache = KernelCache(self)
        self._parts: dict[tuple[Any, ...], Any] = {}

    def compile(self, signature: Any) -> Any:
        with economies(self.targetctx):
            return super().compile(signature)

    def is_compiled(self, signature: tuple[Any, ...]) -> bool:
        """Whether a call with arguments of these types needs no compiler."""
        return signature in self.overloads or self._cache.holds(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba asks this for the type of a call in another kernel."""
        parameters, folded = self._compiler.fold_argument_types(arguments, keywords)
        signature = tuple(map(unliteral, folded))
        if signature not in self._parts:
            part = self._parts[signature] = self._compile_part(signature)
            self.targetctx.insert_user_function(part.fndesc, part.fndesc, [part.library])
        cases = [self._parts[signature].signature]
        return typing.make_concrete_template(self.__name__, self, cases), parameters, signature, {}

    def get_overload(self, signature: Any) -> Any:
        """numba asks this for the code of such a call."""
        return self._parts[tuple(signature)].fndesc

    def _compile_part(self, signature: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        pipeline = _PartCompiler(self.typingctx, self.targetctx, None, signature, None, flags, {})
        with economies(self.targetctx):
            return pipeline.compile_extra(self.py_func)


class _PartCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_DropReferenceCounts, typed_passes.NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _DropReferenceCounts(compiler_machinery.FunctionPass):
    """A part that makes and returns no array needs none, since its caller holds all that it reads.

    They are much of its code, and cost time at every call.
    """

    _name = "simsat_drop_reference_counts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        def is_counted(kind: Any) -> bool:
            return bool(state.targetctx.data_model_manager[kind].contains_nrt_meminfo())

        def may_allocate(step: Any, case: Any) -> bool:
            operation = getattr(step, "op", "setitem")
            if operation.endswith("etitem"):  # with an array as its index or its value
                return any(map(is_counted, case.args[1:]))
            return "iter" not in operation and is_counted(case.return_type)

        steps = [(step, case) for step, case in state.calltypes.items() if case is not None]
        if not (is_counted(state.return_type) or any(may_allocate(*each) for each in steps)):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False
