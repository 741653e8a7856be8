"""The unit commitment model of one window, with a module for each family of constraints."""
