"""Which rows are sales, of which item and of how many units."""
