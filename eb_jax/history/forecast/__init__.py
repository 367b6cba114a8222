"""From beliefs about the periods ahead to totals and whole paths of demand."""
