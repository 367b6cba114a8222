"""From distributions of demand to quantities."""
