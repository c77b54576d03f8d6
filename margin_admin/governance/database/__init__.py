"""What the database itself enforces: the write lock, the triggers and the restricted role."""
