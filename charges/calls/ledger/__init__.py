"""What each account holds, has paid and owes: balances, payments and returns of excess."""
