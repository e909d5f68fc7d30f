"""What a tag tells other machines about its fix."""
