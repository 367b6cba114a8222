"""Which period each row or column falls in."""
