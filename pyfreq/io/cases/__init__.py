"""The named cases, and the download of their public files."""
