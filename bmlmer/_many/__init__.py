"""Many responses on one design."""
