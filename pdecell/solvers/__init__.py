"""The numerical methods. They import the model and the grids, and nothing else of pdecell."""
