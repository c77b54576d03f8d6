"""From position rows to priced and netted portfolios, which every charge starts from."""
