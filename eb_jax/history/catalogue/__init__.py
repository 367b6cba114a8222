"""What moves all items at once: a level, growth, seasons and shocks."""
