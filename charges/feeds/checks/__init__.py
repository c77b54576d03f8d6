"""What is refused or noted in rows that were read without fault."""
