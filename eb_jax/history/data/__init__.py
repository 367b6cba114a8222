"""What the user gives: sales, dates, closures, drivers and holidays."""
