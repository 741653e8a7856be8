"""Unit commitment that keeps every bus inside its frequency limits."""
