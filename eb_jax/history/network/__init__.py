"""A learned correction of the filter's forecast, for each step ahead."""
