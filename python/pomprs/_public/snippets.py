from pomprs.language.snippets import csnippet

__all__ = ["csnippet"]
