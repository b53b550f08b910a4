"""The memory fence that orders a rank's loads and stores in shared memory.

x86 shows stores to other cores in the order in which they were made, and keeps loads in order too.
ARM, POWER and RISC-V do not. Neither Python nor an MPI barrier promises a fence, so LLVM makes one.
"""

import ctypes
import platform
from collections.abc import Callable
from functools import cache

IS_ORDERED = platform.machine().lower() in ("x86_64", "amd64")
SOURCE = "define void @fence() {\n fence seq_cst\n ret void\n}"


def memory_fence() -> Callable[[], None] | None:
    """Returns a function that is a full fence, or None if this processor needs none."""
    return None if IS_ORDERED else _compiled()


@cache
def _compiled() -> Callable[[], None]:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(SOURCE), machine)
    engine.finalize_object()
    fence = ctypes.PYFUNCTYPE(None)(engine.get_function_address("fence"))
    vars(fence)["engine"] = engine  # which owns the code
    return fence
