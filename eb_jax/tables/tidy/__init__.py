"""From cells to a table in which every row is data, and says all about itself."""
