"""What several data sets share. Nothing here can be chosen."""
