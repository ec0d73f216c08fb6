"""The limits that docs/snippets.md states."""

CHARACTERS = 1_000_000
TOKENS = 250_000
BRACKET_DEPTH = 200
TREE_DEPTH = 4_000
TYPE_DEPTH = 12
MACRO_DEPTH = 100
MACRO_CHARACTERS = 2_000_000
CALL_DEPTH = 100
RECURSIVE_CALLS = 5_000
"""Calls of a function that is already running, in all."""
ARRAY_ELEMENTS = 250_000
OPERATIONS = 600_000
"""Nodes of the program, with loops unrolled and functions inlined."""
WORK = 4_000_000
"""Expressions evaluated while translating."""
LOOP_DEPTH = 8
LOOPS = 2_000
"""Loops left for each particle to run, counting each time that one is translated."""
PASSES = 2_000_000
"""Passes of all the loops that one particle runs in one call."""
OPERATIONS_PER_PASS = 100
"""A longer pass counts as several, so that no loop runs for hours."""
VARYING_LENGTH = 128
VARYING_ELEMENTS = 1_024
"""Room for one dimension, and for a whole array, whose length is found only in a run."""
