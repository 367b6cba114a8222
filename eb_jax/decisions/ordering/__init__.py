"""What to order now, for stock that is reordered, arrives late and keeps its leftovers."""
