"""From LLVM's language to machine code for this processor, and from that to addresses that can be called."""

import threading
from functools import cache
from typing import Any

import llvmlite.binding as llvm

_LOCK = threading.RLock()  # LLVM's one context is not safe to share between threads


@cache
def processor() -> tuple[str, str, str]:
    """The target, the processor's name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system, and then goes by the name
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def identity() -> str:
    """All that machine code depends on, besides its source."""
    return repr((llvm.llvm_version_info, processor()))


def _machine(level: int) -> Any:
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, level, jit=True)


def assemble(text: str, *, optimised: bool) -> bytes:
    """An object file. Without optimisation it is made many times sooner, in time linear in its length."""
    with _LOCK:
        machine = _machine(2 if optimised else 0)
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        if optimised:
            module.verify()
            # Kernels say where they want vectors. To look for more would double the time of a first run.
            options = llvm.create_pipeline_tuning_options(speed_level=1)
            options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
            passes = llvm.create_pass_builder(machine, options)
            passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


class Library:
    """An object file in memory. Its addresses are good for as long as it is kept."""

    def __init__(self, code: bytes) -> None:
        with _LOCK:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0))
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        """Of a function."""
        with _LOCK:
            return int(self._engine.get_function_address(name))
