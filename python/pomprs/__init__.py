"""Partially observed Markov process models, written in NumPy and run in Rust."""

# ruff: noqa: F403
from pomprs._public.chains import *
from pomprs._public.engine import *
from pomprs._public.filters import *
from pomprs._public.fitting import *
from pomprs._public.io import *
from pomprs._public.language import *
from pomprs._public.likelihood import *
from pomprs._public.snippets import *
