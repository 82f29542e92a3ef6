"""What a fit becomes: channels with their uncertainty, the model, and its document."""
