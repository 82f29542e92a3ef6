"""Points of the frequency response from sine, pulse and step tests, and models fitted to them."""
