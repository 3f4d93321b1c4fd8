"""Measures fgaops beside its peers, on the testbed."""
