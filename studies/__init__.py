"""Private: scenario files, runs, sweeps, results, reports, benchmarks and the command line."""
