"""Each account's requirement, and what its deposit is worth against it after haircuts (`collateral`)."""
