"""The inbox, whose files are delivered, and the results folder. Only their jobs touch them, since a mount can hang."""
