"""Ground and air delays that keep a network's capacities, by Dantzig-Wolfe decomposition."""
