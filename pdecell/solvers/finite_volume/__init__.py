"""The finite-volume solver. docs/methods.md describes the scheme."""
