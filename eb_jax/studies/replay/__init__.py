"""What would these orders have cost? Run policies over the end of a history, stock and all."""
