"""What a satellite sees on its way from one slot to another."""
