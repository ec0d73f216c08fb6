"""From what users write (NumPy functions, distributions, C snippets) to programs."""
