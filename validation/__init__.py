"""Statistical checks of whole algorithms against exact answers. docs/validation.md describes them."""
