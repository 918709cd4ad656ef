"""Private: benchmarks. Each module has `measure`, which returns ratios from one run."""
