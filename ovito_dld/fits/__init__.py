"""Stage 4: least-squares fits over paired bonds."""
