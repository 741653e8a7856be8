"""What can be secured at best, which is worked out before a window's search."""
