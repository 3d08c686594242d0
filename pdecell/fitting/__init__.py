"""Models and growth laws from measurements."""
