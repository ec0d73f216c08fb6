"""One file format for models, results, caches and checkpoints. `docs/archives.md` describes it."""
