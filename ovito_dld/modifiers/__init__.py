"""OVITO's modifiers, which validate, fetch, call and write."""
