"""The algorithms of `fusion`: group by ear, name by eye, and weigh both in one objective."""
