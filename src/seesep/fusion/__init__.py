"""The algorithms of `fusion`: cluster the sound, then assign the clusters to what is seen."""
