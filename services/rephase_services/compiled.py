"""How kernels are compiled. Importing this imports numba, so do it only where kernels live."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, cached_property, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.ma  # numba would at the first call, which is too late to share it with a fork.
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.dispatcher import Dispatcher
from numba.core.environment import lookup_environment
from numba.core.extending import _Intrinsic
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import _nrt_python

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel that another hands a literal is compiled once more for each value, but not for these.
ZERO, NO, YES = cast(int, np.int64(0)), cast(bool, np.False_), cast(bool, np.True_)

_PYTHON_ENTRY = "_ZN7cpython"
"""How the name starts of the function that unpacks Python's arguments for a kernel."""


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL.

    Import another file's kernels by name, so that the cache can follow changes to them. Two kernels
    must not call each other: numba cannot cache that.
    """
    return _compile(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and so need not count references to them.

    Counting costs more than the work itself in a short kernel that is handed many arrays.
    """
    return _compile(function, _nrt=False)


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since getting it back could take longer than the work."""
    return _compile(function, nogil=False)


def inline_kernel(function: Function) -> Function:
    """A bare kernel that is copied into each caller: faster to run, and slower to compile."""
    return _compile(function, _nrt=False, forceinline=True)


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether a kernel's present source has been compiled, though perhaps for another processor."""
    if not isinstance(function, Dispatcher):  # NUMBA_DISABLE_JIT is set.
        return True
    return any(Path(function.stats.cache_path).glob(f"*.{function.__qualname__}-*.nbc"))


def _compile(function: Function, **options: bool) -> Function:
    # numba's cache notices changes to a kernel's own file only, and lets a process that still runs
    # the old code write under the new code's name. So the name gets a digest of all the sources.
    function.__qualname__ += f"_{_digest(frozenset(_files_behind(function)))}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}
    jit = partial(numba.njit, error_model="numpy", **options)
    outer = jit()(function)
    if isinstance(outer, Dispatcher):
        outer.__class__, outer.jit, outer._cache = _Kernel, jit, _QuickCache(function)
    return cast(Function, outer)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Other kernels call `inner`, unless this one is ready already."""

    jit: Callable[..., Any]

    @cached_property
    def inner(self) -> Dispatcher:
        """A copy without the code that unpacks Python's arguments, which is slow to compile."""
        twin = FunctionType(self.py_func.__code__, self.py_func.__globals__)
        twin.__qualname__ = f"{self.py_func.__qualname__}_inner"
        inner = self.jit(no_cpython_wrapper=True)(twin)
        inner._cache = _QuickCache(twin)
        return inner

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self if self.overloads else self.inner)

    def _compilation_chain_init_hook(self) -> None:
        """numba's own searches every installed package for extensions. Its compiler does so too."""


class _QuickCache:
    """numba's own first loads its whole compiler, which takes longer than loading every kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> FunctionCache:
        return FunctionCache(self._function)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with self._files._guard_against_spurious_io_errors():
            return self._files._load_overload(signature, target_context)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, with all that it calls. Each of its two forms is made only if it is needed.

    Python calls machine code, and other kernels copy bitcode. Few kernels are called in both ways.
    """

    _shared_module: Any
    _bitcode = b""
    _has_machine_code = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.is_declaration:
                continue
            if function.name.startswith(_PYTHON_ENTRY):
                # It is long, has no loop and mostly calls Python, so optimizing gains nothing.
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Put off until `_optimize`. numba would optimize a kernel again in each of its callers."""

    def _optimize(self) -> None:
        self._get_module_for_linking()  # Callers copy the code as it is now.
        # numba's level 3 and unrolled loops take half as long again, and make no kernel faster.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_unrolling = True, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._verify_declare_only_symbols()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if not self._has_machine_code:
            if not any(one.name == name for one in self._final_module.functions):
                return 0
            self._optimize()
            self._make_machine_code()
        return cast(int, self._codegen._engine.get_function_address(name))

    def _make_machine_code(self) -> None:
        self._has_machine_code = True
        super()._finalize_final_module()
        for variable in self._final_module.global_variables:
            if (environment := lookup_environment(variable.name)) is not None:
                self._codegen.set_env(variable.name, environment)

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None and self._bitcode:
            self._shared_module = llvm.parse_bitcode(self._bitcode)
        return super()._get_module_for_linking()

    def serialize_using_object_code(self) -> Any:
        if self._has_machine_code:
            return super().serialize_using_object_code()
        return self.serialize_using_bitcode()

    @classmethod
    def _unserialize(cls, codegen: Any, state: Any) -> Any:
        name, kind, content = state
        if kind != "object":
            return super()._unserialize(codegen, state)
        library = cls(codegen, name)
        library.enable_object_caching()
        machine_code, library._bitcode = content
        library._set_compiled_object(machine_code)
        library._make_machine_code()
        return library


class _Codegen(JITCPUCodegen):  # type: ignore[misc]
    _library_class = _Library

    def set_env(self, name: str, environment: Any) -> None:
        if self._engine.get_global_value_address(name):  # Otherwise it has no machine code yet.
            super().set_env(name, environment)


def _files_behind(function: Callable[..., Any]) -> set[str]:
    imported = {
        value.py_func.__module__: value.py_func
        for value in function.__globals__.values()
        if isinstance(value, Dispatcher) and value.py_func.__module__ != function.__module__
    }
    intrinsics = (one._defn for one in function.__globals__.values() if isinstance(one, _Intrinsic))
    own = {inspect.getfile(each) for each in (function, *intrinsics)}
    return own.union(*map(_files_behind, imported.values()))


@cache
def _digest(files: frozenset[str]) -> str:
    sources = b"".join(Path(file).read_bytes() for file in sorted(files))
    return hashlib.sha256(sources).hexdigest()[:8]


def _install() -> None:
    cpu_target.target_context.codegen().__class__ = _Codegen
    # Cached kernels need only these of numba's runtime: they have their own copy of the rest.
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


_install()
