"""Performers whose motion causes their sound, drawn and synthesised."""
