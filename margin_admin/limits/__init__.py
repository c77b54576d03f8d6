"""How much each sender may send, and the refusal of any more."""
