"""Stage 5: measures derived from the fitted tensors."""
