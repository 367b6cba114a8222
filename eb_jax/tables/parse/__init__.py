"""What cells say: numbers, dates, expressions, and the evidence of whole columns."""
