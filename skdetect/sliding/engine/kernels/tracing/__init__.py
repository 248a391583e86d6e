"""Writing kernels in Python, and compiling them in milliseconds.

Numba's ``njit`` has no SIMD types, and takes ten seconds to infer the types of these kernels. So a
`kernel` is traced instead: it runs once on stand-ins for its arguments, whose arithmetic writes
LLVM instructions, and Numba's code generator compiles those. That is quick enough to need no cache
on disk. It follows that:

- Python's own ``if`` and ``for`` act while tracing. They choose the code that is compiled and
  unroll it, and they may depend on the arguments that are a bool, a string or None.
- `when`, `loop` and `forever` act when the kernel runs, and may depend on any `Value`.
- What changes within them is a `Variable`, or is stored in a `Buffer`. No index is checked.

A `Value` is a truth value, an integer, or a real or complex number. It is one number or a pack of
eight, one in each SIMD lane, and the kinds mix as they do in NumPy. `functions` has the rest of
their arithmetic.
"""

from ._buffers import Buffer, Memory
from ._control import Variable, forever, loop, when
from ._kernel import kernel, sums_at_once
from ._values import Number, Value, value
