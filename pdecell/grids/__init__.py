"""Axes and meshes, and moving cell masses between them."""
