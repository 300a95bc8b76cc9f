"""What the kernels run on: compilation, its cache, and the layout of a key in memory.

A key is one flat row of bytes, so that a million of them are cheap to hold and save. `handles` lets kernels
read its fields through a table of offsets, so one compilation serves every dimension. That needs Numba's
internals. Three other parts need them too. `lanes` adds a vector type, and `jit` turns off reference counts.
The package `compiler` shortens the first start by running fewer passes.
"""
