"""Everything that is estimated from a scan to mend its data or the model."""
