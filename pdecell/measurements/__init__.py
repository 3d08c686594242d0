"""Measured cells: from the files that labs have to clean traces, cycles or sizes."""
