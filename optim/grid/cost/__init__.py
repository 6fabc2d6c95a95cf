"""The cost objective on the grid. It is a cross-check on small windows, and is not tuned for speed."""
