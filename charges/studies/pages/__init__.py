"""The pages that staff and members share: what-if, and why margin changed."""
