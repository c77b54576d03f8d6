"""What each account holds, has paid and owes, from its balances, payments and calls."""
