"""The map in the browser: what it shows, its server and its page."""
