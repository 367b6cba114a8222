"""The paper's tables and figures, studies and benchmarks: thin callers of the library."""
