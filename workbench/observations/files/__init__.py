"""From a file or a frame to named columns of cells, and from cells to numbers, labels and dates."""
