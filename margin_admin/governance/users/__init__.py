"""Users, their roles and their tokens, and the changes to them that need a second person."""
