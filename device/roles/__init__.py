"""Anchor and tag, the loop that they share, and the locator that a tag feeds."""
