"""Fixes and health from running tags, by USB or Wi-Fi, as one stream of messages."""
