"""The methods of published papers, each beside the dynamics that only it uses."""
