"""Which columns hold the item, the date and the units."""
