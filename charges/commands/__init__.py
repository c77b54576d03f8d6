"""What `margin-admin` does with books and runs. The flags are in margin_admin.cli."""
