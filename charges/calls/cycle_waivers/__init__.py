"""Waivers of a cycle's charges: asking, granting, and the dollars that each has waived."""
