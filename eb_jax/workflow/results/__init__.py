"""Results that know their items, and can write and explain themselves."""
