"""Stage 7: views of a core, drawn by matplotlib or by OVITO."""
