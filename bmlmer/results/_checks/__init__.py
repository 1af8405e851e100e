"""Whether a fit can be trusted: leaving data out, and changing the prior."""
