"""Static curves and changing lags about the linear channels, where the evidence calls for them."""
