"""What would make a failing device pass, and on which line it oscillates."""
