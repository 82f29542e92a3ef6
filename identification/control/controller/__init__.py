"""The user's controller: its form, its spans, and its settings as they are typed."""
