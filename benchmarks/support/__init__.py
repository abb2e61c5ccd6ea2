"""What the benchmarks share: inputs with a known truth, baselines, and ways to measure."""
