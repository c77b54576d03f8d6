"""Running on one machine, with no database server and no broker."""
