"""Stage 6: OVITO modifiers, which validate, fetch, call and write."""
