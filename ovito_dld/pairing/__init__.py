"""Stage 3: a reference vector and a current vector for every bond."""
