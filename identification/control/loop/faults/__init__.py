"""What tuning may not cure: an oscillation, a sticking valve, a PV that does not answer."""
