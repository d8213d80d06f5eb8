"""Stage 6: dislocation cores, and the Burgers vector of each, from the fitted tensors."""
