"""The model of period-by-period sales."""
