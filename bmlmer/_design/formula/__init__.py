"""The formula as text, before any data are read."""
