"""Model files and result files, in and out."""
