"""From a design to its random structure, refusing the designs that have no posterior."""
