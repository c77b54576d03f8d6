"""The securities and cash on deposit, and the deposits, returns and substitutions that change them."""
