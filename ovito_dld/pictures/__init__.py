"""Views of cores, networks and measured fields, drawn by matplotlib or by OVITO."""
