"""A class for each shape of hazard. A new file here is found without being listed anywhere."""
