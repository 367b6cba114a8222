"""From rows to arrays with one entry an item, or an item and period."""
