"""Margin calls, from review to payment; waivers and reductions."""
