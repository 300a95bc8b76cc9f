"""What the kernels run on: compilation, its cache, and the layout of a key in memory."""
