"""A control loop from its trend: what is wrong with it, its plant, and its controller."""
