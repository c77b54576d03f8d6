"""Email: the outbox, and the job that sends from it."""
