"""From LLVM IR to machine code in this process, by way of the disk cache."""

import threading
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from grnmsm_cache import files

#: The name of the one function that a generated module defines.
ENTRY = "kernel"

_lock = threading.Lock()
_loaded: dict[str, tuple[int, Any]] = {}  # The engine owns the code, so it is kept for good.


@cache
def host() -> tuple[str, str, str]:
    """This machine's target triple, CPU and CPU features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every platform tells.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def address(source: str) -> int:
    """Where the function that the IR `source` defines can be called."""
    with _lock:
        name = files.entry_name(source, host(), llvmlite.__version__, llvm.llvm_version_info)
        if name not in _loaded:
            code = files.load(name)
            if code is None:
                code = _machine(*host()).emit_object(_parse(source, host()[0]))
                files.save(name, code)
            engine = llvm.create_mcjit_compiler(_parse("", host()[0]), _machine(*host()))
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[name] = engine.get_function_address(ENTRY), engine
        return _loaded[name][0]


def assembly(source: str, target: tuple[str, str, str] | None = None) -> str:
    """The assembly of `source` for this machine, or for another (triple, CPU, features) of its family."""
    with _lock:
        here = host()
        target = target or here
        return str(_machine(*target).emit_assembly(_parse(source, target[0])))


def _machine(triple: str, cpu: str, features: str) -> Any:
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(cpu=cpu, features=features, opt=2, reloc=relocation, jit=True)


def _parse(source: str, triple: str) -> Any:
    module = llvm.parse_assembly(source)
    module.triple = triple
    module.verify()
    return module
