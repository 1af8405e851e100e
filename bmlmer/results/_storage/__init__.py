"""Saved results: what is kept (snapshot), as plain values (packing), in which file (archive)."""
