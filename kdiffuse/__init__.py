"""Simulate what firing does to the ions around an axon, and what they do back."""
