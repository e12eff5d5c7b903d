"""Files and frames in, one validated table of spells out."""
