"""What the calls share, in order: `arguments`, `align`, `inputs`, `supply` and `fitting`."""
