"""The paper's figures and claims, by Monte Carlo."""
