"""What a member sees of its own margin."""
