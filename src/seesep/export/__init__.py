"""Writes what methods found: stems, JSON, tables, pictures and the report page."""
