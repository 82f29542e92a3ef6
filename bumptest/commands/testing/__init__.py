"""Commands that prepare, run and steer a plant test."""
