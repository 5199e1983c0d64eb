"""The paper's studies, benchmarks and sweeps, with the tables and plots that they share."""
