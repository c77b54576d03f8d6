"""How often members and strangers may ask, and how many threads they may hold, so that the desk always has some."""
