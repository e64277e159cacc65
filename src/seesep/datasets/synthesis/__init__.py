"""Rendered performers and sounds. Both kinds play a `Note` on an `Instrument`."""
