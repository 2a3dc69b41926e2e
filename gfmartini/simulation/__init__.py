"""Scans with known truth: phantoms and sampling patterns."""
