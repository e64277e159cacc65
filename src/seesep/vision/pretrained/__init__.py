"""Pretrained models that look at single frames, and where their files come from."""
