"""What raw echoes themselves say of the radar and of how they were saved."""
