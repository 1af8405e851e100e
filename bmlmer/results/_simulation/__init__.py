"""Draws with their labels, and responses that are simulated from them."""
