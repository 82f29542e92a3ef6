"""Poles and zeros in the time domain, after Sims (1968), and one joint fit of all tests."""
