"""The factors on each item's demand, and how far items differ in them."""
