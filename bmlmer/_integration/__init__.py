"""The rules that choose the nodes."""
