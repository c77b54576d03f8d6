"""The parts of an account's cash: what is held, what is owed, and which money has paid what. All are pure."""
