"""`perturb`: an ensemble around one map of height or of currents, drawn from its stated error."""
