"""The joint fit of all tests: its arrays, its exact convolution, and the choice of structure."""
