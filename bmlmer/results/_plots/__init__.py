"""The plots: what each shows, and how it is drawn. matplotlib is loaded on first use."""
