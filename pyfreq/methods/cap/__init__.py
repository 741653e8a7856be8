"""The method `cap`, which holds every contingency under its largest secure loss."""
