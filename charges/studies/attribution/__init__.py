"""Why margin changed between two cycles."""
