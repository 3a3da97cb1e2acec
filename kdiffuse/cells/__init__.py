"""Plain descriptions of cells, with no simulator in them."""
