"""What each plot is drawn from."""
