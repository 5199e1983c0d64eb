"""The paper's studies and the sweeps, with the tables and plots that they share."""
