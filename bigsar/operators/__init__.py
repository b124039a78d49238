"""Echo models G, whose adjoints are matched filters."""
