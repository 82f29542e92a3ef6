"""Commands that fit models and put them to use."""
