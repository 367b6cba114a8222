"""Each item's level, which can drift, jump, end and come back."""
