"""One window as the arrays that the search reads: the grid, route lengths and flights."""
