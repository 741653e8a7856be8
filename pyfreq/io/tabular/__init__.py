"""Reading tables as people save them: text encodings, numbers, times and workbooks."""
