"""What `margin-admin` does with users and with the embedded store."""
