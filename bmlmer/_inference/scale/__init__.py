"""The law of σ² at a node. Other code asks a `Scale`, and never which law it is."""
