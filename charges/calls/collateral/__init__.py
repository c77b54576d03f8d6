"""What each account has pledged, what it is worth through time, and what could be taken back."""
