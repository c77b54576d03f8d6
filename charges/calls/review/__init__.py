"""What a waiver's reviewer needs: its grounds, whether its error was put right, and which to look at first."""
