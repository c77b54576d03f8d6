"""What each of the bank's entries was for, as pure functions that give their reasons in words."""
